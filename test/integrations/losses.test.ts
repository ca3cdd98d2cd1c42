import { DataSource } from "typeorm";
import { withVersioning } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { Board, Card, entities, Task, Upload } from "../fixtures/boards";
import { describeEachDatabase } from "../support/databases";
import { Fixture } from "../write/copy/fixture";
import { commandLine } from "./command-line";
import { loopbackServers } from "./served-posts";

describeEachDatabase("losses in the viewer and on the command line", (db) => {
  const on = new Fixture(db, entities);
  const serve = loopbackServers();
  const cli = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities })));

  async function boardWithSecret() {
    const board = await on.save(Board, {});
    const { changesetId: id } = (await on.versions.get(board, 1))!;
    const card = await on.save(Card, { board, secret: "s" });
    const loss = `Card ${card.id} would be deleted, and history does not keep its secret.`;
    return { id, card, loss, isThere: () => on.manager.existsBy(Card, { id: card.id }) };
  }

  async function preview(id: string, authorize: (request, access) => boolean | Promise<boolean> = () => true) {
    const viewer = createHistoryViewer({ dataSource: on.dataSource, writable: true, actor: () => "admin", authorize });
    const address = `${await serve(viewer)}/?view=undo&id=${id}`;
    const response = await fetch(address);
    const page = await response.text();
    const fields = [...page.matchAll(/name="(token|seen)" value="([^"]*)"/g)].map((each) => each.slice(1));
    const confirm = async () => {
      const headers = { cookie: response.headers.get("set-cookie")!.split(";")[0] };
      const body = new URLSearchParams([...fields, ["force", "on"]]);
      return (await fetch(address, { method: "POST", redirect: "manual", headers, body })).status;
    };
    return { status: response.status, page, confirm };
  }

  it("the viewer shows them before it forces an undo", async () => {
    const { id, loss, isThere } = await boardWithSecret();
    const { page, confirm } = await preview(id);
    expect(page).toContain(loss);
    expect([await confirm(), await isThere()]).toEqual([303, false]);
  });

  it("the viewer asks authorize about every level of a cascade, and refuses rows with no history", async () => {
    const { id, card } = await boardWithSecret();
    await on.save(Task, { card });
    expect((await preview(id, (_, { entityType }) => entityType !== "task")).status).toBe(403);
    await on.save(Upload, { card });
    expect(await preview(id)).toMatchObject({ status: 409, page: expect.stringContaining("in upload") });
  });

  it("the viewer takes an undo back that met a row which authorize was not asked about", async () => {
    const { id, card, isThere } = await boardWithSecret();
    let isConfirming = false;
    const { confirm } = await preview(id, async (_, { action, entityType, key }) => {
      if (isConfirming && action === "undo" && entityType === "card" && key) await on.save(Task, { card });
      return true;
    });
    isConfirming = true;
    expect([await confirm(), await isThere()]).toEqual([409, true]);
  });

  it.each(["undo", "replay"])("the command %s lists them, and needs --force", async (command) => {
    const at = new Date(Date.now() + 1);
    await new Promise((resolve) => setTimeout(resolve, 5));
    const { id, loss, isThere } = await boardWithSecret();
    const line = command === "undo" ? `undo ${id}` : `replay board --overwrite --at ${at.toISOString()}`;
    expect(await cli(`${line} --yes`)).toMatchObject({ code: 4, out: expect.stringContaining(loss) });
    expect((await cli(`${line} --force --dry-run --json`)).json.losses).toMatchObject([{ message: loss }]);
    expect(await isThere()).toBe(true);
    expect([(await cli(`${line} --force --yes`)).code, await isThere()]).toEqual([0, false]);
  });
});
