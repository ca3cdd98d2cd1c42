// The pieces of which the three Jest configurations are made: everything, the quick part, and the rest.
const os = require("node:os");
const path = require("node:path");

// TYPEORM_PATH names the folder of another 0.3 release, to check the oldest one that the peer range admits.
const olderTypeorm = path.resolve(process.env.TYPEORM_PATH || path.dirname(require.resolve("typeorm-0.3")));

const rootDir = path.join(__dirname, "../../..");

/** Random, kill, child-process, big-data and compiler tests. */
const LONG = "\\.long\\.test\\.ts$";

/** These load neither TypeORM's query runners nor a database. */
const WITHOUT_DATABASE = "<rootDir>/test/(api/(docs/|types/|released-api)|read/diff|integrations/cli-dates)";

// TEST_SHORT runs only these on TypeORM 0.3. The others test mostly the plugin's own SQL.
const CLOSE_TO_TYPEORM = [
  "api/bad-use",
  "capture/{actors,context,fields,mappings,set-up,shared-tables,trees,typeorm-behaviour,unversioned-work,write-paths}",
  "capture/{server-transactions,transactional,transactions,round-trips-*,concurrency/{pipelines,savepoints}}",
  "dialects/{column-types,extract,format,keys,mysql,mysql-statements,transformers,settings/*}",
  "read/{as-of,as-of-mappings,history,indexed-fields,timeline}",
  "store/{released-triggers,samples}",
  "{subscribers,support}/*",
  "write/{draft-graphs,entity-listeners,restore,import/typeorm-auditing,tenants/for-tenant}",
].map((names) => `<rootDir>/test/${names}.test.ts`);

function project(displayName, { modules = {}, ignore = [], ...settings } = {}) {
  return {
    displayName,
    rootDir,
    testEnvironment: "node",
    // Looking up a global is slow inside Jest's sandbox.
    sandboxInjectedGlobals: ["Array", "Boolean", "JSON", "Map", "Math", "Number", "Object", "Promise", "Set", "String"],
    setupFilesAfterEnv: ["<rootDir>/test/support/release-storages.ts"],
    testMatch: ["<rootDir>/test/**/*.test.ts"],
    testPathIgnorePatterns: ["/node_modules/", ...ignore],
    modulePathIgnorePatterns: ["<rootDir>/dist/"],
    transform: { "\\.ts$": ["ts-jest", { tsconfig: "<rootDir>/tsconfig.jest.json" }] },
    moduleNameMapper: {
      "^typeorm-versioned$": "<rootDir>/src/index.ts",
      "^typeorm-versioned/(nestjs|viewer)$": "<rootDir>/src/integrations/$1/index.ts",
      ...modules,
    },
    ...settings,
  };
}

/** The settings of a project that runs one of the two parts into which `part.js` divides a file. */
function part({ repeats }) {
  return { testEnvironment: "<rootDir>/test/support/jest/part.js", testEnvironmentOptions: { repeats } };
}

const onOlderTypeorm = project("typeorm-0.3", {
  modules: { "^typeorm$": olderTypeorm, "^typeorm/(.*)$": `${olderTypeorm}/$1` },
  ignore: [WITHOUT_DATABASE],
  ...(process.env.TEST_SHORT && { testMatch: CLOSE_TO_TYPEORM }),
});

/** @returns {import("jest").Config} */
function configuration(...projects) {
  return {
    rootDir,
    globalSetup: "<rootDir>/test/support/global-setup.ts",
    globalTeardown: "<rootDir>/test/support/global-teardown.ts",
    // Tests wait for databases, so each core gets a worker; more than four would use up a server's connections.
    maxWorkers: Math.min(os.availableParallelism(), 4),
    testTimeout: 30_000,
    projects,
  };
}

module.exports = { configuration, LONG, onOlderTypeorm, part, project, WITHOUT_DATABASE };
