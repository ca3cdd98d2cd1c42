// The ESLint rule that keeps the source in layers. docs/architecture.md draws them.
import path from "node:path";

const ROOT = path.join(import.meta.dirname, "..");

/** Lowest first. A file may import from its own folder and from lower lines. Folders on one line stay apart. */
const LAYERS = [
  ["decorators", "entities"],
  ["src/base"],
  ["src/model"],
  ["src/dialects/shared"],
  ["src/dialects/mysql", "src/dialects/postgres", "src/dialects/sqlite"],
  ["src/dialects"],
  ["src/store"],
  ["src/capture/runtime"],
  ["src/capture/session"],
  ["src/capture/record"],
  ["src/capture/entry"],
  ["src/read/diff"],
  ["src/read/history"],
  ["src/read/as-of"],
  ["src/write"],
  ["src/write/rows"],
  ["src/write/retention"],
  ["src/write/revert"],
  ["copy", "drafts", "import", "manual", "merge", "migrations", "privacy", "tenants", "undo", "verify"].map(
    (name) => `src/write/${name}`,
  ),
  ["subscribers"],
  ["src"],
  ["src/integrations/presentation"],
  ["src/integrations/http"],
  ["src/integrations/viewer"],
  ["src/index"],
  // The other entry points. They load the main one, which decides which copy of the package does the work.
  ["src/integrations/cli", "src/integrations/nestjs", "src/integrations/viewer/index"],
];

const PLACES = LAYERS.flatMap((folders, level) => folders.map((folder) => ({ folder, level })));

/** The innermost listed place of a module. A place that has others inside it holds only its own files. */
function placeOf(module) {
  const holds = ({ folder }) =>
    PLACES.some((other) => other.folder.startsWith(`${folder}/`) && !other.folder.endsWith("/index"))
      ? path.posix.dirname(module) === folder
      : module.startsWith(`${folder}/`);
  return PLACES.find(({ folder }) => folder === module) ?? PLACES.find(holds);
}

function moduleAt(file) {
  return path.relative(ROOT, file).replaceAll(path.sep, "/").replace(/\.ts$/, "");
}

export const layers = {
  meta: {
    type: "problem",
    messages: {
      upwards: "{{from}} may not import from {{to}}, which is not below it. Move what both need to a lower layer.",
      unplaced: "{{module}} is in no layer. Move it into one, or add its folder to scripts/layers.mjs.",
    },
  },
  create(context) {
    const module = moduleAt(context.filename);
    const from = placeOf(module);
    if (!from) return { Program: (node) => context.report({ node, messageId: "unplaced", data: { module } }) };

    function check(node) {
      if (typeof node?.value !== "string" || !node.value.startsWith(".")) return;
      const target = moduleAt(path.resolve(path.dirname(context.filename), node.value));
      const to = target === "src" ? placeOf("src/index") : placeOf(target);
      if (to === from || to?.level < from.level) return;
      context.report({ node, messageId: "upwards", data: { from: from.folder, to: to?.folder ?? target } });
    }
    return {
      "ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration, ImportExpression": (node) => check(node.source),
      "TSImportType Literal": check,
    };
  },
};
