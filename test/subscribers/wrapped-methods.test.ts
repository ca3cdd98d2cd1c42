import { readFileSync } from "node:fs";
import { join } from "node:path";
import { EntitySchema } from "typeorm";
import { describeEachDatabase } from "../support/databases";

const page = readFileSync(join(__dirname, "../../docs/wrapped-methods.md"), "utf8");
const [, ofClasses, ofObjects] = page.split(/^## .*/m);
const RUNNER = "QueryRunner";

const namesIn = (cell: string): string[] => [...cell.matchAll(/`(\w+)`/g)].map(([, name]) => name);
const rowsOf = (section: string): string[][] =>
  section
    .match(/^\|.*/gm)!
    .slice(2)
    .map((row) => row.split("|").slice(1));

/** The first table of the page, as `Class.method`. */
function listedMethods(): string[] {
  let classes: string[] = [];
  return rowsOf(ofClasses).flatMap(([subject, methods]) => {
    if (!subject.includes("The same")) classes = subject.includes("query runner") ? [RUNNER] : namesIn(subject);
    return classes.flatMap((name) => namesIn(methods).map((method) => `${name}.${method}`));
  });
}

const methodsOf = (object: object): string[] =>
  Object.getOwnPropertyNames(object).filter(
    (name) => typeof Object.getOwnPropertyDescriptor(object, name)!.value === "function",
  );

const classes = Object.keys(require.cache)
  .filter((file) => /node_modules[\\/]typeorm(-0\.3)?[\\/]/.test(file))
  .flatMap((file) => Object.values<any>(require.cache[file]?.exports ?? {}))
  .filter((each) => typeof each === "function" && each.prototype);
const originals = new Set(classes.flatMap(({ prototype }) => methodsOf(prototype).map((name) => prototype[name])));

function wrappedMethods(): string[] {
  return classes.flatMap(({ name, prototype }) =>
    methodsOf(prototype)
      .filter((method) => !originals.has(prototype[method]))
      .map((method) => `${name.endsWith(RUNNER) ? RUNNER : name}.${method}`),
  );
}

describeEachDatabase("the page of wrapped methods", (db) => {
  it("lists those of TypeORM's classes exactly, and those of its driver", async () => {
    const Item = new EntitySchema({ name: "item", columns: { id: { type: Number, primary: true } } });
    const { driver } = (await db.open([Item], { entities: "all" })).dataSource;
    expect(new Set(wrappedMethods())).toEqual(new Set(listedMethods()));

    const driverRows = rowsOf(ofObjects).filter(([subject]) => subject.includes("TypeORM's driver"));
    const overridden = methodsOf(driver).filter((name) => name in Object.getPrototypeOf(driver));
    expect(driverRows.flatMap(([, methods]) => namesIn(methods))).toEqual(expect.arrayContaining(overridden));
  });
});
