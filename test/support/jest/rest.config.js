// `npm run test:rest`: what `npm run test:all` has beyond `npm test`.
const { configuration, LONG, onOlderTypeorm, project, WITHOUT_DATABASE } = require("./projects");

const long = project("long", { testMatch: ["<rootDir>/test/**/*.long.test.ts"] });
const onMariadb = project("mariadb", {
  ignore: [LONG, WITHOUT_DATABASE],
  testEnvironment: "<rootDir>/test/support/jest/only-mariadb.js",
});

module.exports = configuration(long, onOlderTypeorm, ...(process.env.TEST_MARIADB_URL ? [onMariadb] : []));
