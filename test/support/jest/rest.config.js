// `npm run test:rest`: what `npm run test:all` has beyond `npm test`.
const { configuration, LONG, onOlderTypeorm, part, project, WITHOUT_DATABASE } = require("./projects");

const long = project("long", { testMatch: ["<rootDir>/test/**/*.long.test.ts"] });
const repeats = project("repeats", { ignore: [LONG, WITHOUT_DATABASE], ...part({ repeats: true }) });

module.exports = configuration(long, repeats, onOlderTypeorm);
