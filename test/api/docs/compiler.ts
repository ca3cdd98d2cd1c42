import { join, relative } from "node:path";
import ts from "typescript";

export const ROOT = join(__dirname, "../../..");

const { config } = ts.readConfigFile(join(ROOT, "tsconfig.json"), ts.sys.readFile);
const options: ts.CompilerOptions = {
  ...ts.parseJsonConfigFileContent(config, ts.sys, ROOT).options,
  // Examples use top-level await.
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  moduleDetection: ts.ModuleDetectionKind.Force,
};
const disk = ts.createCompilerHost(options);
const parsed = new Map<string, ts.SourceFile | undefined>();

/** A program with the project's settings, over files on disk and the `virtual` ones, whose text is given by path. */
export function compile(files: string[], virtual = new Map<string, string>()): ts.Program {
  return ts.createProgram([...files, ...virtual.keys()], options, {
    ...disk,
    fileExists: (path) => virtual.has(path) || disk.fileExists(path),
    getSourceFile(path, language) {
      if (virtual.has(path)) return ts.createSourceFile(path, virtual.get(path)!, language);
      if (!parsed.has(path)) parsed.set(path, disk.getSourceFile(path, language));
      return parsed.get(path);
    },
  });
}

/** The errors in one file, each as `name:line: message`. */
export function errorsIn(program: ts.Program, path: string, name = relative(ROOT, path), firstLine = 1): string[] {
  const file = program.getSourceFile(path)!;
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((error) => {
    const line = firstLine + file.getLineAndCharacterOfPosition(error.start ?? 0).line;
    return `${name}:${line}: ${ts.flattenDiagnosticMessageText(error.messageText, "\n")}`;
  });
}
