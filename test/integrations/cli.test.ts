import { get } from "node:http";
import { stripVTControlCharacters } from "node:util";
import { DataSource, EntitySchema } from "typeorm";
import { withoutVersioning, withVersionContext, withVersioning } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../support/capture-modes";
import { describeEachDatabase } from "../support/databases";
import { Account, entities, Post, Tag, Translation } from "./served-posts";
import { commandLine } from "./command-line";

const COMMANDS =
  "log timeline deleted show diff blame revert restore undo doctor backfill import verify prune replay redact triggers export serve".split(
    " ",
  );

describeEachDatabase("the command line", (db) => {
  let dataSource, manager, versions;
  // Were these options obeyed, the first command would empty the database.
  const risky = { synchronize: true, dropSchema: true };
  const cli = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities, ...risky })));
  const terminal = { columns: 100, env: { NO_COLOR: "1" } };
  const titleOf = async (id) => (await manager.findOneBy(Post, { id }))?.title;
  const lastChangeset = async (id) => (await versions.get([Post, id], "latest")).changesetId;

  /** A post with three versions: the titles A and B, then a body. */
  async function editedPost() {
    const { id } = await withVersionContext({ actor: "editor" }, () => manager.save(Post, { title: "A", body: "one" }));
    const context = { actor: { type: "account", id: "7" }, comment: "Fix the title", label: "v2" };
    await withVersionContext(context, () => manager.update(Post, id, { title: "B" }));
    await withVersionContext({ actor: "job:nightly" }, () => manager.update(Post, id, { body: "one\ntwo" }));
    return id;
  }

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(entities));
    manager = dataSource.manager;
    await editedPost();
  });

  describe("reading", () => {
    it("lists a record's versions as a table, newest first", async () => {
      const { code, out } = await cli("log post 1");
      expect(code).toBe(0);
      expect(out.replace(/\d{4}-\S+ \S+/g, "0000-00-00 00:00:00").split("\n")).toEqual([
        "Version  Time                 Event   Actor        Label  Changes               Comment",
        "3        0000-00-00 00:00:00  update  job:nightly         body: one → one\\ntwo",
        "2        0000-00-00 00:00:00  update  account:7    v2     title: A → B          Fix the title",
        "1        0000-00-00 00:00:00  create  editor",
        "",
      ]);
    });

    it.each([
      ["--field TITLE", [2, 1]],
      ["--actor Account:7", [2]],
      ["--actor job:nightly", [3]],
      ["--since 1h --until tomorrow-is-no-date", undefined],
      ["--since 1h", [3, 2, 1]],
      ["--until 2020-01-01", []],
      ["-n 1 --cursor 1", [2]],
    ])("filters the log by %s", async (filter, numbers) => {
      expect((await cli(`log BLOG_POST 1 --json ${filter}`)).json?.items.map(({ version }) => version)).toEqual(
        numbers,
      );
    });

    it("pages through changesets, and shows one", async () => {
      const first = (await cli("log Post -n 1 --json")).json;
      const [{ id, comment }] = (await cli(`log Post -n 1 --json --cursor ${first.cursor}`)).json.items;
      expect(comment).toBe("Fix the title");
      expect((await cli("log")).out).toMatch(new RegExp(`${id} .* account:7 +1 of Post +Fix the title`));
      expect((await cli(`show ${id}`)).out).toMatch(/Post 1, version 2 {2}update {2}B\n[^]*-A\n\+B\n/);
    });

    it.each([
      ["2", "B"],
      ["first", "A"],
      ["LATEST", "B"],
      ["v2", "B"],
      ["label:v2", "B"],
      ["today", "B"],
    ])("shows the version %s", async (selector, title) => {
      expect((await cli(`show post 1 ${selector} --json`)).json.values).toMatchObject({ id: 1, title });
    });

    it("diffs two versions, or the latest change, in colour on a terminal only", async () => {
      expect((await cli("diff post 1 1 2")).out).toMatch(/^--- title.*\n\+\+\+ title.*\n@@.*\n-A\n\+B\n$/);
      expect((await cli("diff post 1")).out).toContain(" one\n+two\n");
      expect((await cli("diff post 1 1", { columns: 80 })).out).toContain("\x1b[31m-");
      expect((await cli("diff post 1 1 --no-color", { columns: 80 })).out).not.toContain("\x1b");
      expect((await cli("diff post 1 1 --json")).json.fields.map(({ name }) => name)).toEqual(["title", "body"]);
      expect(JSON.parse((await cli("diff post 1 1 2 --format json-patch")).out)).toEqual([
        { op: "replace", path: "/title", value: "B" },
      ]);
    });

    it("blames each field", async () => {
      expect((await cli("blame post 1")).out).toMatch(/title +2 .* account:7 +B\nbody +3 .* job:nightly +one\\ntwo\n/);
      expect((await cli("blame post 1 --json")).json.title).toMatchObject({ value: "B", version: 2, actorId: "7" });
    });

    it("blames nobody for a value whose write is not in the history", async () => {
      const { id } = await withoutVersioning(() => manager.save(Account, { email: "old@example.com" }));
      await cli("backfill account");
      expect((await cli(`blame account ${id}`)).out).toMatch(/email +1 or before .* unknown +old@/);
    });

    it("exports JSON Lines in batches", async () => {
      const exported = async (args) =>
        (await cli(args)).out
          .split("\n")
          .filter(Boolean)
          .map((line) => JSON.parse(line));
      const lines = await exported("export post 1 --batch-size 2");
      expect(lines.map(({ version, state }) => [version, state.title])).toEqual([
        [1, "A"],
        [2, "B"],
        [3, "B"],
      ]);
      expect(await exported("export --since 1h")).toHaveLength(await versions.createQueryBuilder("v").getCount());
      expect(await exported("export --until 2020-01-01")).toEqual([]);
    });

    it.each(["page=1,locale=a,b", "LOCALE=a,b,page=1", '{"page":1,"locale":"a,b"}', '[1,"a,b"]'])(
      "takes the composite key %s",
      async (key) => {
        await manager.save(Translation, { page: 1, locale: "a,b", text: "Hello" });
        expect((await cli(["show", "translation", key, "--json"])).json.values.text).toBe("Hello");
      },
    );

    it("prints no stored escape sequence, and fits a table to the terminal", async () => {
      const text = "\x1b]0;title\x07\x1b[2J\x9b31m\u202e\r日本語".repeat(3);
      const context = { actor: text, comment: text, label: text, metadata: { text } };
      const { id } = await withVersionContext(context, () => manager.save(Post, { title: text }));
      const changeset = await lastChangeset(id);
      const commands = [
        "log",
        `log post ${id}`,
        `show post ${id}`,
        `show ${changeset}`,
        `diff post ${id}`,
        `blame post ${id}`,
      ];
      for (const command of [
        ...commands,
        `export post ${id}`,
        `log post ${id} --json`,
        `undo ${changeset} --dry-run`,
        `log ${text}`,
      ]) {
        const { out, err } = await cli(command, terminal);
        expect(out + err).not.toBe("");
        // eslint-disable-next-line no-control-regex
        expect(out + err).not.toMatch(/[\x07\x1b\x9b\u202e\r]/);
      }
      const { out } = await cli(`log post ${id}`, { columns: 80 });
      expect(
        Math.max(
          ...stripVTControlCharacters(out)
            .split("\n")
            .map((line) => line.length),
        ),
      ).toBeLessThanOrEqual(80);
    });
  });

  describe("mistakes", () => {
    it.each([
      ["log nothing", 2, /"nothing" is no versioned entity. Choose from .*Post/],
      ["log tag 1", 2, /"tag" is no versioned entity/],
      ["log post 999", 3, /Post 999 has no history/],
      ["log post abc", 2, /Post.*abc/],
      ["show post 1 9", 3, /Post 1 has no version 9. Its latest is 3/],
      ["show post 1 2020-01-01", 3, /has no version at/],
      ["show post 1 03/04/2026", 2, /either number could be the month/],
      ["show nothing", 3, /no changeset "nothing"/],
      ["show translation 1", 2, /page=…,locale=…/],
      ["log post 1 --field views", 2, /"views" is no versioned field of Post/],
      ["log -n 0", 2, /whole number/],
      ["revert post 1 1 --values [", 2, /JSON object/],
      ["revret", 2, /Did you mean revert/],
      ["log -d missing.js", 2, /There is no file .*missing\.js/],
    ])("answers %s with exit code %d and the cause", async (command, code, message) => {
      expect(await cli(command)).toMatchObject({ code, out: "", err: expect.stringMatching(message) });
    });

    it("reports an error as JSON to a script", async () => {
      expect(JSON.parse((await cli("show post 1 9 --json")).err).error.code).toBe("VERSION_NOT_FOUND");
    });

    it("refuses to choose between a number and a label", async () => {
      const id = await editedPost();
      await withVersionContext({ label: "1" }, () => manager.update(Post, id, { title: "C" }));
      expect((await cli(`show post ${id} 1`)).err).toMatch(/ambiguous.*Write label:1 or version:1/);
      expect((await cli(`show post ${id} label:1 --json`)).json.version).toBe(4);
      expect((await cli(`show post ${id} version:1 --json`)).json.version).toBe(1);
    });

    const twin = (name, tableName) =>
      new EntitySchema<any>({ name, tableName, columns: { id: { type: "int", primary: true } } });
    const twins = [twin("Note", "first_note"), twin("NOTE", "second_note")];
    const twinCli = commandLine(
      () => new DataSource(withVersioning({ ...db.options(), entities: twins }, { entities: "all" })),
    );

    it("refuses to choose between entities that differ only in letter case", async () => {
      expect((await twinCli("log note")).err).toMatch(/ambiguous: apart from letter case.*first_note.*second_note/);
      expect((await twinCli("log NOTE")).code).toBe(0);
    });

    it("prints its version", async () => {
      expect((await cli("--version")).out).toBe(`${jest.requireActual<any>("../../package.json").version}\n`);
    });

    it.each(COMMANDS)("has help with examples for %s", async (command) => {
      expect(await cli(`${command} --help`)).toMatchObject({
        code: 0,
        out: expect.stringMatching(`Examples:\n.* ${command}`),
      });
    });
  });

  describe("restoring", () => {
    it("reverts only when told to, and shows the change first", async () => {
      const id = await editedPost();
      const command = `revert post ${id} 1`;
      expect(await cli(command)).toMatchObject({ code: 5, err: expect.stringMatching(/-B\n\+A\n[^]*--yes/) });
      expect((await cli(command, { ...terminal, answer: () => "" })).code).toBe(5);
      expect(await cli(`${command} --dry-run --yes`)).toMatchObject({
        code: 0,
        out: expect.stringContaining("-B\n+A\n"),
      });
      expect(await titleOf(id)).toBe("B");

      expect((await cli(`${command} -m Again`, { ...terminal, answer: () => "y" })).code).toBe(0);
      expect(await titleOf(id)).toBe("A");
      expect(await versions.get([Post, id], 4)).toMatchObject({ event: "revert", actorType: "cli", comment: "Again" });
    });

    it("previews and reverts chosen fields only, under a chosen actor", async () => {
      const id = await editedPost();
      const command = `revert post ${id} 1 --fields title --json`;
      expect((await cli(`${command} --dry-run`)).json.diff.fields.map(({ name }) => name)).toEqual(["title"]);
      const { json } = await cli(`${command} --actor Account:3 -y`);
      expect(json).toMatchObject({ actorType: "account", actorId: "3" });
      expect(json.changes).toEqual({ title: { old: "B", new: "A" } });
    });

    it("previews a revert against the row and its links as they are now", async () => {
      const id = await editedPost();
      const [tag, author] = [
        await manager.save(Tag, { name: "news" }),
        await manager.save(Account, { email: "a@example.com" }),
      ];
      await withoutVersioning(() => manager.save(Post, { id, title: "Unrecorded", tags: [tag], author }));
      const { out } = await cli(`revert post ${id} 3 --dry-run`);
      expect(out).toContain("-Unrecorded\n+B\n");
      expect(out.match(/^--- \w+/gm)!.sort()).toEqual(["--- author", "--- tags", "--- title"]);
      await cli(`revert post ${id} 3 -y`);
    });

    it("does not revert a record that changed while it asked", async () => {
      const id = await editedPost();
      const answer = () => manager.update(Post, id, { title: "C" }).then(() => "yes");
      expect((await cli(`revert post ${id} 1`, { ...terminal, answer })).code).toBe(4);
      expect(await titleOf(id)).toBe("C");
    });

    it("undoes a changeset, and overwrites later changes only with --force", async () => {
      const id = await editedPost();
      const { changesetId } = await versions.get([Post, id], 2);
      await manager.update(Post, id, { title: "C" });
      expect(await cli(`undo ${changesetId} -y`)).toMatchObject({
        code: 4,
        out: expect.stringMatching(`Post ${id} +title`),
      });
      expect(await cli(`undo ${changesetId} --force`)).toMatchObject({
        code: 5,
        err: expect.stringContaining("overwritten"),
      });
      expect(await titleOf(id)).toBe("C");
      const { json } = await cli(`undo ${changesetId} --force -y --json`);
      expect(json).toMatchObject({ ok: true, changesetId: await lastChangeset(id) });
      expect(await titleOf(id)).toBe("A");
    });

    it("replays over existing rows only when told to", async () => {
      const { id } = await manager.save(Account, { email: "kept@example.com" });
      await withoutVersioning(() => manager.update(Account, id, { email: "lost@example.com" }));
      const email = async () => (await manager.findOneBy(Account, { id })).email;
      expect((await cli("replay account")).code).not.toBe(0);
      expect(await cli("replay account --overwrite")).toMatchObject({
        code: 5,
        err: expect.stringMatching(/Account +\d+ +\d+/),
      });
      expect(await email()).toBe("lost@example.com");
      expect((await cli("replay account --overwrite --yes")).code).toBe(0);
      expect(await email()).toBe("kept@example.com");
    });
  });

  describe("maintenance", () => {
    const untracked = (count) =>
      withoutVersioning(() =>
        manager.insert(
          Account,
          Array.from({ length: count }, (_, i) => ({ email: `${i}@example.com` })),
        ),
      );

    it("verifies and backfills, with a progress bar on a terminal only", async () => {
      await untracked(5);
      expect(await cli("verify account")).toMatchObject({
        code: 4,
        err: "",
        out: expect.stringContaining("5 problems"),
      });
      const { out, err } = await cli("backfill account --batch-size 2", terminal);
      expect(out).toBe("Recorded 5 first versions.\n");
      expect(err).toMatch(/█{24} 100%/);
      await untracked(1);
      expect((await cli("verify account --record")).code).toBe(0);
      expect(await cli("verify account --json")).toMatchObject({ code: 0, json: { ok: true } });
    });

    it("names history that no entity reads, and does not advise to start a second one", async () => {
      await manager.insert(Account, { email: "renamed@example.com" });
      const { entityType } = await versions.createQueryBuilder("v", Account).getOneOrFail();
      const rename = (from: string, to: string) =>
        manager.query(`UPDATE entity_version SET entity_type = '${to}' WHERE entity_type = '${from}'`);
      await rename(entityType, "member");
      const { code, out } = await cli("verify").finally(() => rename("member", entityType));
      expect(code).toBe(4);
      expect(out).toMatch(/^No entity reads the history of "member".*renameTo[^]*--record would start a second one/);
    });

    it("stops when it is interrupted", async () => {
      await untracked(2);
      expect((await cli("backfill", { signal: AbortSignal.abort() })).code).toBe(130);
      expect((await cli("backfill --json")).json).toEqual({ recorded: 2 });
    });

    it("prunes only when told to", async () => {
      for (const text of "abcd") await manager.save(Translation, { page: 2, locale: "en", text });
      expect(await cli("prune")).toMatchObject({ code: 5, err: expect.stringContaining("deletes 2 versions") });
      expect((await cli("prune translation --dry-run --json")).json).toEqual({ dryRun: true, pruned: 2 });
      expect((await cli("prune translation page=2,locale=en -y")).out).toBe("Pruned 2 versions.\n");
      expect((await cli("prune --json")).json).toEqual({ pruned: 0 });
    });

    it("redacts only when told to", async () => {
      const { id } = await manager.save(Account, { email: "secret@example.com" });
      await manager.update(Account, id, { email: "new@example.com" });
      expect(await cli(`redact account ${id} email`)).toMatchObject({
        code: 5,
        err: expect.stringContaining("email from 2 versions"),
      });
      expect((await cli("export account")).out).toContain("secret@");
      expect((await cli(`redact account ${id} email --yes`)).code).toBe(0);
      expect((await cli("export account")).out).not.toContain("secret@");
      expect((await cli(`redact account ${id} EMAIL --values {"email":"gone"} --yes`)).code).toBe(0);
      expect((await manager.findOneBy(Account, { id })).email).toBe("gone");
    });
  });

  it("serves the viewer on loopback, to who has the link, until it is stopped", async () => {
    const stop = new AbortController();
    let running;
    const link = await new Promise<URL>((resolve) => {
      running = cli("serve --json", {
        signal: stop.signal,
        onOutput: (text) => resolve(new URL(JSON.parse(text).url)),
      });
    });
    const visit = (path, headers = {}) =>
      new Promise<any>((resolve, reject) =>
        get(link.origin + path, { headers }, (response) => resolve(response.resume())).on("error", reject),
      );
    try {
      expect(link.hostname).toBe("127.0.0.1");
      expect((await visit("/")).statusCode).toBe(403);
      expect((await visit("/?token=wrong")).statusCode).toBe(403);
      const { headers } = await visit(`/${link.search}`);
      expect(headers.location).toBe("/");
      const cookie = headers["set-cookie"][0].split(";")[0];
      expect((await visit("/", { cookie })).statusCode).toBe(200);
      expect((await visit("/", { cookie, host: "localhost.example.com" })).statusCode).toBe(403);
      expect((await visit("/?view=revert&entity=blog_post&id=1&version=1", { cookie })).statusCode).toBe(403);
      expect((await cli(`serve --port ${link.port}`)).err).toContain("Choose another");
    } finally {
      stop.abort();
      expect((await running).code).toBe(0);
    }
  });
});

describeEachDatabase(
  "the triggers command",
  (db) => {
    const cli = commandLine(
      () => new DataSource(withVersioning({ ...db.options(), entities }, { capture: "triggers" })),
    );

    it("checks, installs, prints and removes the triggers", async () => {
      await db.open(entities);
      expect((await cli("triggers check")).code).toBe(4);
      expect((await cli("triggers install")).code).toBe(0);
      expect((await cli("triggers sql")).out).toMatch(/CREATE .*TRIGGER/);
      expect((await cli("triggers uninstall")).code).toBe(5);
      expect((await cli("triggers check --json")).json).toEqual({ ok: true, problems: [] });
      expect((await cli("triggers uninstall --yes")).code).toBe(0);
      expect((await cli("triggers check")).code).toBe(4);
    });
  },
  TRIGGER_DATABASES,
);
