// `npm run test:all`: every test, on both lines of TypeORM and on each database that is to be had.
const { configuration, onOlderTypeorm, project } = require("./test/support/jest/projects");

module.exports = configuration(project("typeorm-1"), onOlderTypeorm);
