import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore, VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";

@Entity()
@Versioned()
class Recipe {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("text") method!: string;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
}

const dataSource = new DataSource(
  withVersioning({ type: "better-sqlite3", database: ":memory:", entities: [Recipe], synchronize: true }),
);
const recipes = dataSource.getRepository(Recipe);
const versions = new VersionRepository(dataSource);

function tell(text: string): void {
  console.log(`\n# ${text}`);
}

async function printHistory(recipe: Recipe): Promise<void> {
  for (const version of await versions.history(recipe)) {
    const cells = [version.event.padEnd(6), (version.actorId ?? "-").padEnd(6), version.toEntity().title.padEnd(14)];
    console.log(`Recipe ${recipe.id} v${version.version}  ${cells.join("  ")}  ${version.comment ?? ""}`.trimEnd());
  }
}

async function main(): Promise<void> {
  await dataSource.initialize();

  tell("An author writes a recipe, an editor changes it, and a bulk update() shouts every title.");
  const recipe = recipes.create({ title: "Pancakes", method: "Whisk 2 eggs with the milk.\nFry in butter." });
  await withVersionContext({ actor: "author" }, () => recipes.save(recipe));
  recipe.method = "Whisk 3 eggs with the milk.\nRest for an hour.\nFry in butter.";
  await withVersionContext({ actor: "editor", comment: "Let the batter rest" }, () => recipes.save(recipe));
  await withVersionContext({ actor: "script" }, () =>
    recipes.update({ title: "Pancakes" }, { title: () => "upper(title)" }),
  );
  await printHistory(recipe);

  tell("Page views are ignored, so they make no version.");
  await recipes.increment({ id: recipe.id }, "views", 40);
  console.log(`Still ${await versions.count(recipe)} versions.`);

  tell("Diff: what changed from version 1 to the latest?");
  console.log((await versions.diff(recipe, 1)).toText({ color: process.stdout.isTTY }).trimEnd());

  tell("Revert: version 2 comes back as a new version, and the views stay.");
  console.log(await versions.revert(recipe, 2, { comment: "No shouting" }));
  await printHistory(recipe);

  tell("Branch: a new recipe from version 2, with the history up to there.");
  await printHistory(await versions.branch(recipe, 2, { values: { title: "Crêpes" } }));

  tell("Fork: a new recipe from version 1, with a history of its own.");
  await printHistory(await versions.fork(recipe, 1, { values: { title: "Quick pancakes" } }));

  await dataSource.destroy();
}

main();
