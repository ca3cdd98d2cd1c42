// Each test file loads the plugin anew. Before Node 24, every AsyncLocalStorage that has been used adds work to every
// promise of the process until it is disabled, so a worker would get slower with each file.
import { AsyncLocalStorage } from "node:async_hooks";

const { prototype } = AsyncLocalStorage as any;
const { run } = prototype;
const used = new Set<AsyncLocalStorage<unknown>>();

prototype.run = function (...given: unknown[]) {
  used.add(this);
  return run.apply(this, given);
};

afterAll(() => {
  prototype.run = run;
  used.forEach((storage) => storage.disable());
});
