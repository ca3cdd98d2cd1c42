// typeorm-auditing needs TypeORM 0.3, so every contender is given that release.
import Module from "node:module";

const loader = Module as unknown as { _resolveFilename: (request: string, ...rest: unknown[]) => string };
const { _resolveFilename: resolve } = loader;
loader._resolveFilename = (request: string, parent: unknown, ...rest: unknown[]) =>
  /^typeorm($|\/)/.test(request)
    ? resolve(request.replace("typeorm", "typeorm-0.3"), module, ...rest)
    : resolve(request, parent, ...rest);
