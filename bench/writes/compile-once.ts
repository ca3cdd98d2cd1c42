// Each contender loads the plugin anew, and ts-node would compile it each time.
import { REGISTER_INSTANCE } from "ts-node";

const service = process[REGISTER_INSTANCE]!;
const compile = service.compile.bind(service);
const compiled = new Map<string, string>();

service.compile = (code, file) => {
  if (!compiled.has(file)) compiled.set(file, compile(code, file));
  return compiled.get(file)!;
};
