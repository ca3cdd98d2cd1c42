#!/usr/bin/env node
// Loaded before the application, whose copy of the package then hands its work to this one.
import "../../index";
import { silenceSecretsWarning } from "../../capture/runtime/secrets-warning";
import { run } from "./program";

silenceSecretsWarning();

const interruption = new AbortController();
// The first signal lets the work in hand end cleanly. A second one finds no listener, and ends the process.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interruption.abort());

process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has seen enough.
  if (error.code === "EPIPE") process.exit(0);
  throw error;
});

void run(process.argv.slice(2), process, interruption.signal).then((code) => {
  // The DataSource's file may have opened more than the DataSource, which would keep the process alive.
  process.stdout.write("", () => process.stderr.write("", () => process.exit(code)));
});
