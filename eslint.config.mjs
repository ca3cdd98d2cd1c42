import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";
import { layers } from "./scripts/layers.mjs";

export default defineConfig(
  { ignores: ["dist", "coverage"] },
  js.configs.recommended,
  {
    files: ["**/*.{js,cjs,mjs}"],
    languageOptions: {
      globals: { __dirname: "readonly", Buffer: "readonly", console: "readonly", process: "readonly", URL: "readonly" },
    },
  },
  { files: ["**/*.{js,cjs}"], languageOptions: { sourceType: "commonjs" } },
  { files: ["**/*.ts"], extends: [tseslint.configs.recommended] },
  {
    files: ["{decorators,entities,subscribers,src}/**/*.ts"],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { project: "tsconfig.build.json", tsconfigRootDir: import.meta.dirname } },
    plugins: { project: { rules: { layers } } },
    rules: { "project/layers": "error" },
  },
  {
    files: ["**/*.ts"],
    rules: { "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }] },
  },
  {
    // The internals of TypeORM and its drivers have no public types, and tests pass what the types forbid.
    files: [
      "{subscribers,src/base/typeorm,test}/**/*.ts",
      "src/capture/entry/access.ts",
      "src/dialects/postgres/{clients,pipeline-query,prepared-statements}.ts",
      "src/dialects/*/transactions.ts",
      "src/dialects/mysql/server-status.ts",
    ],
    rules: {
      "@typescript-eslint/no-explicit-any": "off",
      "@typescript-eslint/no-unsafe-argument": "off",
      "@typescript-eslint/no-unsafe-assignment": "off",
      "@typescript-eslint/no-unsafe-call": "off",
      "@typescript-eslint/no-unsafe-member-access": "off",
      "@typescript-eslint/no-unsafe-return": "off",
    },
  },
);
