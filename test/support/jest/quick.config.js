// `npm test`: the current TypeORM on SQLite and PostgreSQL, without the long tests and the repeats.
const { configuration, LONG, part, project } = require("./projects");

process.env.TEST_DATABASES ||= "sqlite,postgres";

module.exports = configuration(project("typeorm-1", { ignore: [LONG], ...part({ repeats: false }) }));
