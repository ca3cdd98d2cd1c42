// A small history in memory, to look at: npx typeorm-versioned -d scripts/viewer-sample.cjs serve --writable
const { DataSource, EntitySchema } = require("typeorm");
const { withVersionContext, withVersioning } = require("typeorm-versioned");

const id = { type: "integer", primary: true, generated: true };
const text = { type: "text" };
const entities = [
  new EntitySchema({
    name: "Article",
    columns: { id, title: text, status: text, body: text, settings: { type: "simple-json" } },
    relations: { comments: { type: "one-to-many", target: "Comment", inverseSide: "article" } },
  }),
  new EntitySchema({ name: "Product", columns: { id, name: text, price: { type: "real" } } }),
  new EntitySchema({
    name: "Comment",
    columns: { id, text },
    relations: { article: { type: "many-to-one", target: "Article" } },
  }),
];

const DRAFT = `Good coffee starts with fresh beans.
Grind 15 g of them just before you brew.
Heat 250 ml of water until it boils.
Pour slowly, in circles.
Serve at once.`;

const EDITED = `Good coffee starts with freshly roasted beans.
Grind 15 g of them just before you brew.
Heat 250 ml of water to about 94 °C.
Wet the grounds and wait for 30 seconds.
Pour slowly, in circles.
Serve at once.`;

async function sample() {
  const options = { type: "better-sqlite3", database: ":memory:", entities, synchronize: true };
  const dataSource = await new DataSource(withVersioning(options, { entities: "all" })).initialize();
  const write = (context, work) => withVersionContext(context, () => dataSource.transaction(work));
  const [author, editor] = [
    { type: "user", id: "12" },
    { type: "user", id: "7" },
  ];

  const names = ["Filter papers", "Hand grinder", "Kettle", "Scales", "Carafe", "Dripper", "Mug"];
  await write({ actor: editor, comment: "Stock the shop" }, (db) =>
    db.insert(
      "Product",
      names.map((name, i) => ({ name, price: 6 + 9 * i })),
    ),
  );
  await write({ actor: "visitor", comment: "<script>alert(1)</script>" }, (db) =>
    db.insert("Comment", { text: `<img src=x onerror=alert(2)>${"long".repeat(60)}` }),
  );
  await write({ actor: author, comment: "First draft" }, (db) =>
    db.insert("Article", {
      title: "How to make coffee",
      status: "draft",
      body: DRAFT,
      settings: { comments: false, topics: ["coffee"] },
    }),
  );
  await write({ actor: editor, comment: "Boiling water makes it bitter", metadata: { ticket: 481 } }, (db) =>
    db.update("Article", 1, { body: EDITED }),
  );
  await write({ actor: "importer", comment: "Import the spring prices" }, async (db) => {
    await db.update("Product", [1, 2], { price: () => "price + 1.5" });
    await db.delete("Product", 7);
  });
  await write({ actor: editor }, (db) => db.update("Product", 2, { price: 14 }));
  await write({ actor: author, comment: "A clearer title" }, (db) =>
    db.update("Article", 1, { title: "How to brew filter coffee" }),
  );
  await write({ actor: editor, comment: "Publish", label: "v1" }, (db) =>
    db.update("Article", 1, { status: "published", settings: { comments: true, topics: ["coffee", "guides"] } }),
  );
  await write({ actor: "visitor", comment: "A reader asks" }, (db) =>
    db.insert("Comment", { text: "Which grinder?", article: { id: 1 } }),
  );
  return dataSource;
}

exports.dataSource = sample();
