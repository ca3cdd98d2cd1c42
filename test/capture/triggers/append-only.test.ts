import { randomBytes } from "node:crypto";
import { describeEachDatabase } from "../../support/databases";
import { Label, Note, openNotes, underTriggers } from "./note";
import { runElsewhere } from "./other-program";

describeEachDatabase(
  "the append-only guard",
  (db) => {
    const [app, keeper, importer] = ["app", "keeper", "importer"].map(
      (name) => `versioned_${name}_${randomBytes(6).toString("hex")}`,
    );
    const roles = `${app}, ${keeper}, ${importer}`;
    const password = randomBytes(16).toString("hex");
    const appendOnly = { maintenanceRole: keeper };
    beforeAll(() =>
      runElsewhere(
        db,
        [app, keeper, importer].map((role) => `CREATE ROLE ${role} LOGIN PASSWORD '${password}'`).join(";"),
      ),
    );
    afterAll(() => runElsewhere(db, `DROP OWNED BY ${roles}; DROP ROLE ${roles}`));

    async function open(capture: "triggers" | "subscriber") {
      const owner = await openNotes(db, { capture, appendOnly });
      await owner.dataSource.query(`GRANT USAGE ON SCHEMA public TO ${roles};
        GRANT ALL ON ALL TABLES IN SCHEMA public TO ${app}, ${keeper}; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO ${app}, ${keeper};
        GRANT UPDATE ON note TO ${importer}`);
      return (username: string, options = {}) =>
        db.connect([Note, Label], underTriggers(Note, { capture, appendOnly, ...options }), { username, password });
    }

    it.each(["triggers", "subscriber"] as const)(
      "with %s, lets the application add history, and only the other role remove it",
      async (capture) => {
        const connectAs = await open(capture);
        const { dataSource, versions } = await connectAs(app);
        const note = await dataSource.manager.save(Note, {
          title: "secret",
          labels: [await dataSource.manager.save(Label, {})],
        });
        await dataSource.manager.update(Note, 1, { title: "B" });
        await versions.revert([Note, note.id], 1, { values: { title: "C" } });
        const history = await versions.history([Note, 1]);
        expect(history.map(({ event }) => event)).toEqual(["create", "update", "revert"]);

        for (const text of [
          "UPDATE entity_version SET comment = 'x'",
          "DELETE FROM entity_version",
          "TRUNCATE entity_version",
        ]) {
          await expect(dataSource.query(text)).rejects.toThrow(/append-only/);
        }
        await expect(versions.erase([Note, 1], 1)).rejects.toMatchObject({ code: "PROTECTED_VERSION" });
        await expect(versions.redact([Note, 1], ["title"])).rejects.toMatchObject({ code: "PROTECTED_VERSION" });
        expect(await versions.history([Note, 1])).toEqual(history);

        const maintenance = await connectAs(keeper, { keep: { count: 2, onWrite: false } });
        expect(await maintenance.versions.prune()).toMatchObject({ pruned: 1 });
        await maintenance.versions.redact([Note, 1], ["title"]);
        expect(JSON.stringify(await dataSource.query("SELECT * FROM entity_version"))).not.toContain("secret");
      },
    );

    it("records the writes of a role that has no right to the version table", async () => {
      const connectAs = await open("triggers");
      const { dataSource, versions } = await connectAs(app);
      await dataSource.manager.insert(Note, { title: "A" });
      await runElsewhere(db, `SET ROLE ${importer}; UPDATE note SET title = 'B'`);
      expect(await versions.count([Note, 1])).toBe(2);
    });

    it("is reported when it is missing, and needs a role that exists", async () => {
      const { versions } = await db.open([Note, Label], {
        entities: [Note],
        appendOnly: { maintenanceRole: `${keeper}_not` },
      });
      expect((await versions.checkTriggers()).problems).toEqual([expect.stringMatching(/append-only.*missing/)]);
      await expect(versions.installTriggers()).rejects.toThrow(/role .* does not exist/);
    });
  },
  ["postgres"],
);
