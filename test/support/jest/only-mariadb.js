const { TestEnvironment } = require("jest-environment-node");

/** Declares the blocks for MariaDB alone, and skips the tests outside them, which `npm test` has run. */
module.exports = class OnlyMariadb extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.process.env.TEST_DATABASES = "mariadb";
  }

  handleTestEvent({ name, test }) {
    const isOnMariadb = (block) => Boolean(block) && (block.name.endsWith("(mariadb)") || isOnMariadb(block.parent));
    if (name === "test_start" && !isOnMariadb(test.parent)) test.mode = "skip";
  }
};
