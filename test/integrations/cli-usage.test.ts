import { commandLine } from "./command-line";

describe("a usage error on the command line", () => {
  const cli = commandLine(() => {
    throw new Error("No command should get this far.");
  });

  it.each([
    ["--json", /Name a command/],
    ["triggers --json", /Name a command/],
    ["lgo --json", /unknown command 'lgo'/],
    ["blame post --json", /missing required argument 'key'/],
    ["log --limit none --json", /Give a whole number/],
    ["log --time-zone Mars --json", /name of a time zone/],
    ["log --nope --json", /unknown option '--nope'/],
  ])("is JSON for %s", async (args, message) => {
    const { code, out, err } = await cli(args);
    expect([code, out]).toEqual([2, ""]);
    expect(JSON.parse(err)).toEqual({ error: { code: "INVALID_ARGUMENT", message: expect.stringMatching(message) } });
  });

  it("is text where --json is only a key", async () => {
    expect((await cli("blame -- --json")).err).toMatch(/^error: missing required argument/);
  });
});
