const { TestEnvironment } = require("jest-environment-node");

/** The titles of blocks that repeat their tests on MariaDB, under triggers or with diff storage. */
const REPEATS = /\(mariadb\)$|, triggers \(\w+\)$|with diff storage\b/;

/** Runs either the tests within such blocks or all others, as the option `repeats` says. The two parts make the whole. */
module.exports = class Part extends TestEnvironment {
  constructor(config, context) {
    super(config, context);
    this.repeats = config.projectConfig.testEnvironmentOptions.repeats;
  }

  handleTestEvent({ name }, { rootDescribeBlock: root }) {
    if (name !== "run_start") return;
    // Jest fails a file without tests, but not one whose tests are all skipped.
    if (this.has(root)) this.narrow(root);
    else skip(root);
  }

  has(node) {
    return node.children ? node.children.some((child) => this.has(child)) : isRepeat(node) === this.repeats;
  }

  narrow(block) {
    block.children = block.children.filter((child) => this.has(child));
    for (const child of block.children) if (child.children) this.narrow(child);
  }
};

function isRepeat({ parent }) {
  return Boolean(parent) && (REPEATS.test(parent.name) || isRepeat(parent));
}

function skip(node) {
  node.mode = "skip";
  node.children?.forEach(skip);
}
