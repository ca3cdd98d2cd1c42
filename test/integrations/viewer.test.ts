import { All, Controller, Module, Req, Res, UseGuards } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import express from "express";
import { versionContextMiddleware, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { describeEachDatabase } from "../support/databases";
import { Account, entities, loopbackServers, Post, Translation } from "./served-posts";

/** Keeps cookies and fills in forms, as a browser would. */
function browser(base: string) {
  let cookie = "";
  async function open(query = "", init: RequestInit = {}) {
    const response = await fetch(base + query, { redirect: "manual", ...init, headers: { cookie, ...init.headers } });
    cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
    const markup = await response.text();
    const text = markup.replace(/<style>[^]*<\/style>|<[^>]*>/g, "").replace(/\s+/g, " ");
    const link = (name) => new RegExp(`href="([^"]*)"\\s*>\\s*${name}`).exec(markup)?.[1].replaceAll("&amp;", "&");
    const hidden = Object.fromEntries(
      [...markup.matchAll(/name="(token|seen)" value="([^"]*)"/g)].map((each) => each.slice(1)),
    );
    const submit = (fields = {}, headers = {}) =>
      open(query, { method: "POST", headers, body: new URLSearchParams({ ...hidden, ...fields }) });
    return { status: response.status, headers: response.headers, markup, text, link, submit };
  }
  return open;
}

describeEachDatabase("the history viewer", (db) => {
  const serve = loopbackServers();
  let dataSource, manager, versions;
  const viewer = (options = {}) =>
    createHistoryViewer({ dataSource, authorize: () => true, actor: () => "admin", ...options });
  const visit = async (options = {}) => browser(`${await serve(viewer(options))}/`);
  const page = (view, id, more = "") => `?view=${view}&entity=blog_post&id=${id}${more}`;
  const titleOf = async (id) => (await manager.findOneBy(Post, { id }))?.title;
  const changesetOf = async (id, version) => (await versions.get([Post, id], version)).changesetId;

  async function editedPost() {
    const { id } = await withVersionContext({ actor: "editor" }, () =>
      manager.save(Post, { title: "Alpha", body: "Text" }),
    );
    await withVersionContext({ actor: { type: "account", id: "7" }, comment: `Rename ${id}` }, () =>
      manager.update(Post, id, { title: "Beta" }),
    );
    return id;
  }

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(entities));
    manager = dataSource.manager;
    await editedPost();
    await withVersionContext({ actor: "translator" }, () =>
      manager.save(Translation, { page: 1, locale: "a&b", text: "Hello" }),
    );
  });

  it("cannot be mounted without authorize", () => {
    expect(() => createHistoryViewer({ dataSource } as any)).toThrow('"authorize" is required');
    expect(() => viewer({ writable: "false" })).toThrow('"writable" must be');
  });

  describe("reading", () => {
    it("filters recent changesets by entity, actor and date", async () => {
      const open = await visit();
      const listed = async (query) =>
        (await open(query)).text.match(/(?<=create |update )(Post \d+|Translation)/g) ?? [];
      const day = (await versions.get([Post, 1], 1)).createdAt.toISOString().slice(0, 10);
      expect(await listed("")).toEqual(["Translation", "Post 1", "Post 1"]);
      expect(await listed("?entity=translation&actor=&from=&to=")).toEqual(["Translation"]);
      expect(await listed("?actor=account:7")).toEqual(["Post 1"]);
      expect(await listed(`?actor=editor&from=${day}&to=${day}`)).toEqual(["Post 1"]);
      expect(await listed("?to=2020-01-01")).toEqual([]);
    });

    it("pages changesets, timelines and the versions of a changeset", async () => {
      const open = await visit({ pageSize: 1 });
      expect((await open((await open()).link("Older"))).text).toContain("Rename 1");
      const older = await open((await open(page("record", 1))).link("Older"));
      expect([older.text.match(/Version \d/g), older.link("Older")]).toEqual([["Version 1"], undefined]);
      const [a, b] = await manager.save(Post, [{ title: "First of two" }, { title: "Second of two" }]);
      const first = await open(`?view=changeset&id=${await changesetOf(a.id, 1)}`);
      expect(first.text).not.toContain(b.title);
      expect((await open(first.link("Next"))).text).toContain(b.title);
    });

    it("shows a timeline, a version, two versions side by side, and blame", async () => {
      const open = await visit();
      expect((await open(page("record", 1))).text).toMatch(
        /Version 2 update account:7 .* Rename 1 Title Alpha → Beta .*Version 1 create editor/,
      );
      expect((await open(page("version", 1, "&version=1"))).text).toMatch(/Title Alpha Body Text/);
      expect((await open(page("compare", 1, "&from=1&to=2"))).markup).toMatch(
        /"tv-diff tv-diff-side-by-side"[^]*Alpha.*Beta/,
      );
      expect((await open(page("blame", 1))).text).toMatch(
        /Title Beta Version&nbsp;2 account:7 .* Body Text Version&nbsp;1 editor/,
      );
    });

    it("links to a record with a composite key, and finds it by a typed one", async () => {
      const open = await visit();
      const list = await open("?entity=translation");
      expect((await open(/href="(\?view=record[^"]*)"/.exec(list.markup)![1].replaceAll("&amp;", "&"))).text).toContain(
        "1 version",
      );
      expect((await open(`?view=record&entity=translation&id=${encodeURIComponent("page=1,locale=a&b")}`)).status).toBe(
        200,
      );
    });

    it("offers no changeset for a baseline, and blames nobody for it", async () => {
      const { id } = await withoutVersioning(() => manager.save(Post, { title: "Old" }));
      await versions.backfill(Post);
      const open = await visit();
      expect((await open(page("record", id))).text).toMatch(/Version 1 baseline .* Details Times/);
      expect((await open(page("blame", id))).text).toContain("Title Old Version&nbsp;1 or before unknown");
    });

    it("escapes all stored text, under a policy that allows no script", async () => {
      const text = `"'><img src=x onerror=alert(1)>`;
      const record = { page: 2, locale: text };
      for (const suffix of "ab") {
        const context = { actor: text, comment: text, label: text + suffix, metadata: { [text]: text } };
        await withVersionContext(context, () => manager.save(Translation, { ...record, text: text + suffix }));
      }
      const { entityId, changesetId } = await versions.get([Translation, record], 2);
      const open = await visit({ writable: true, title: text });
      const views = ["record", "version", "compare", "blame", "revert"];
      const queries = views.map(
        (view) => `?view=${view}&entity=translation&id=${encodeURIComponent(entityId)}&version=1&from=1&to=2`,
      );
      for (const query of [
        ...queries,
        `?actor=${encodeURIComponent(text)}`,
        `?view=changeset&id=${changesetId}`,
        `?view=undo&id=${changesetId}`,
      ]) {
        const { status, markup, headers } = await open(query);
        expect([query, status]).toEqual([query, 200]);
        expect(markup).toContain("&lt;img");
        expect(markup).not.toMatch(/<img|<script|https?:/);
        expect(headers.get("content-security-policy")).toMatch(
          /^default-src 'none'; style-src 'sha256-[^']+'; form-action 'self'/,
        );
      }
    });

    it.each([
      ["?view=constructor", 404],
      ["?view=record&entity=tag&id=1", 404],
      [page("record", 999), 404],
      [page("record", "abc"), 400],
      [page("record", "%00"), 400],
      [page("record", 1, "&skip=-1"), 400],
      [page("version", 1, "&version=9"), 404],
      [page("compare", 1), 400],
      ["?view=changeset&id=nothing", 404],
      ["?from=2026-02-30", 400],
      ["?cursor=nonsense", 400],
    ])("answers %s with %d", async (query, status) => {
      expect((await (await visit())(query)).status).toBe(status);
    });

    it("tells the visitor nothing of an unexpected error", async () => {
      const onError = jest.fn();
      const failure = new Error("secret detail");
      const { status, text } = await (await visit({ onError, authorize: () => Promise.reject(failure) }))();
      expect([status, onError.mock.calls[0][0]]).toEqual([500, failure]);
      expect(text).not.toContain("secret");
    });
  });

  describe("authorize", () => {
    it.each([false, undefined, "yes"])("shows nothing for the answer %j", async (answer) => {
      const { status, text } = await (await visit({ authorize: () => answer }))();
      expect(status).toBe(403);
      expect(text).not.toContain("Post");
    });

    it("governs lists, pages and the entities on offer", async () => {
      const [shown, hidden] = [await editedPost(), await editedPost()];
      await manager.transaction(async (inner) => {
        await withVersionContext({ actor: "hidden-actor", comment: "Hidden" }, () =>
          inner.update(Post, hidden, { title: "Hidden" }),
        );
        await inner.save(Account, { email: "hidden@example.com" });
        await inner.update(Post, shown, { title: "Shown" });
      });
      const id = await changesetOf(shown, 3);
      const open = await visit({
        writable: true,
        pageSize: 2,
        authorize: async (_, { entity, key }) => entity === Post && key !== hidden,
      });

      for (const query of ["", `?view=changeset&id=${id}`]) {
        const { text } = await open(query);
        expect(text).toContain(`Post ${shown}`);
        expect(text).not.toMatch(new RegExp(`[Hh]idden|Account|Post ${hidden}|Rename ${hidden}`));
      }
      expect((await open("?actor=hidden-actor")).text).toContain("No changes match");
      for (const view of ["record", "version", "compare", "blame", "revert"]) {
        expect((await open(page(view, hidden, "&version=1&from=1&to=2"))).status).toBe(404);
      }
      expect((await open(page("record", `0${hidden}`))).status).not.toBe(200);
      expect((await open(`?view=changeset&id=${await changesetOf(hidden, 2)}`)).status).toBe(404);
      expect((await open("?entity=account")).status).toBe(404);
      expect((await open(`?view=undo&id=${id}`)).status).toBe(403);
    });

    it("guards an undo of a hidden record's trashed version", async () => {
      const [shown, hidden] = [await editedPost(), await editedPost()];
      await manager.update(Post, [shown, hidden], { title: "Both" });
      await manager.update(Post, hidden, { body: "Later" });
      await versions.trash([Post, hidden], 3);
      const query = `?view=undo&id=${await changesetOf(shown, 3)}`;
      expect((await (await visit({ writable: true }))(query)).text).toContain("It has 2 versions");
      const open = await visit({ writable: true, authorize: (_, { key }) => key !== hidden });
      expect((await open(query)).status).toBe(403);
    });

    it("is asked again for each action when a form is sent", async () => {
      const id = await editedPost();
      let mayWrite = true;
      const open = await visit({ writable: true, authorize: (_, { action }) => action === "view" || mayWrite });
      const forms = [
        await open(page("revert", id, "&version=1")),
        await open(`?view=undo&id=${await changesetOf(id, 2)}`),
      ];
      mayWrite = false;
      for (const form of forms) expect((await form.submit()).status).toBe(403);
      expect((await open(page("record", id))).text).not.toContain("Revert");
      expect(await titleOf(id)).toBe("Beta");
    });
  });

  describe("writing", () => {
    it("is off by default", async () => {
      const open = await visit();
      expect((await open(page("record", 1))).text).not.toContain("Revert");
      const form = await open(page("revert", 1, "&version=1"));
      expect([form.status, (await form.submit()).status]).toEqual([403, 405]);
    });

    it.each([
      ["with", express.urlencoded()],
      ["without", express.json()],
    ])("reverts under the signed-in user, mounted in Express %s a form parser", async (_, parser) => {
      const id = await editedPost();
      const signIn = (request, _response, next) => void ((request.user = { id: "user-1" }), next());
      const app = express()
        .use(parser, signIn)
        .use("/admin/history", viewer({ writable: true, actor: undefined }));
      const open = browser(`${await serve(app)}/admin/history`);
      const form = await open((await open(page("record", id))).link("Revert to version 1"));
      expect(form.text).toMatch(/Beta ?Alpha/);
      expect(await titleOf(id)).toBe("Beta");

      const { status, headers } = await form.submit({ comment: "Back again" });
      expect([status, await titleOf(id)]).toEqual([303, "Alpha"]);
      expect((await open(headers.get("location")!)).text).toMatch(/Reverted.* Version 3 revert user-1 .* Back again/);
    });

    it("reverts under the user that a guard set, mounted in a Nest controller", async () => {
      const handler = viewer({ writable: true, actor: undefined });
      const guard = { canActivate: (call) => Boolean((call.switchToHttp().getRequest().user = { sub: "user-2" })) };
      @Controller("admin/history")
      @UseGuards(guard)
      class HistoryController {
        @All()
        handle(@Req() request: any, @Res() response: any) {
          return handler(request, response);
        }
      }
      @Module({ controllers: [HistoryController] })
      class AppModule {}

      const app = await (await NestFactory.create(AppModule, { logger: false })).init();
      const id = await editedPost();
      const open = browser(`${await serve(app.getHttpAdapter().getInstance())}/admin/history`);
      expect((await (await open(page("revert", id, "&version=1"))).submit()).status).toBe(303);
      expect(await versions.get([Post, id], 3)).toMatchObject({ event: "revert", actorId: "user-2" });
    });

    it("brings a deleted record back", async () => {
      const id = await editedPost();
      await manager.delete(Post, id);
      const form = await (await visit({ writable: true }))(page("revert", id, "&version=3"));
      expect(form.text).toMatch(/comes back.*Beta/);
      await form.submit();
      expect(await titleOf(id)).toBe("Beta");
    });

    it("refuses a form that is forged, too large, stale or anonymous", async () => {
      const id = await editedPost();
      const query = page("revert", id, "&version=1");
      const form = await (await visit({ writable: true }))(query);
      expect((await form.submit({ token: "" })).status).toBe(403);
      expect((await form.submit({}, { cookie: "" })).status).toBe(403);
      expect((await form.submit({}, { origin: "https://other.example.com" })).status).toBe(403);
      expect((await form.submit({}, { "sec-fetch-site": "same-site" })).status).toBe(403);
      expect((await form.submit({ comment: "x".repeat(20_000) })).status).toBe(413);
      expect((await (await (await visit({ writable: true, actor: undefined }))(query)).submit()).status).toBe(403);
      await manager.update(Post, id, { body: "Newer" });
      expect((await form.submit()).status).toBe(409);
      expect(await titleOf(id)).toBe("Beta");
    });

    it("writes nothing for a signed-in user without an id", async () => {
      const id = await editedPost();
      const handler = viewer({ writable: true, actor: undefined });
      const context = versionContextMiddleware();
      const base = await serve((request, response) =>
        context(Object.assign(request, { user: { scope: "refresh" } }), response, () => handler(request, response)),
      );
      const form = await browser(`${base}/`)(page("revert", id, "&version=1"));
      expect(await form.submit()).toMatchObject({ status: 400, text: expect.stringContaining("An actor must be") });
      expect(await titleOf(id)).toBe("Beta");
    });

    it("undoes a changeset, and overwrites only the conflicts that its preview showed", async () => {
      const id = await editedPost();
      const open = await visit({ writable: true });
      const query = (await open(`?view=changeset&id=${await changesetOf(id, 2)}`)).link("Undo");
      const early = await open(query);
      expect(early.text).toMatch(/Beta ?Alpha/);
      await manager.update(Post, id, { title: "Gamma" });
      expect((await early.submit({ force: "on" })).status).toBe(409);

      const form = await open(query);
      expect(form.text).toContain(`later changes. Post ${id}: Title`);
      expect((await form.submit()).status).toBe(409);
      expect((await form.submit({ force: "on" })).status).toBe(303);
      expect([await titleOf(id), (await versions.get([Post, id], "latest")).actorId]).toEqual(["Alpha", "admin"]);
    });
  });
});
