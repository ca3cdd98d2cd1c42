import { DataSource, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore, withVersioning } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { Board, Bookmark, Card, entities as boards, Sticker, Task, Upload } from "../fixtures/boards";
import { describeEachDatabase } from "../support/databases";
import { Fixture } from "../write/copy/fixture";
import { commandLine } from "./command-line";
import { loopbackServers } from "./served-posts";

@Entity()
@Versioned()
class Album {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Sticker, { onUpdate: "SET NULL" })
  @JoinColumn({ referencedColumnName: "code" })
  @VersionIgnore()
  sticker!: Sticker | null;
}

const entities = [...boards, Album];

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

  async function preview(query: string, authorize: (request, access) => boolean | Promise<boolean> = () => true) {
    const viewer = createHistoryViewer({ dataSource: on.dataSource, writable: true, actor: () => "admin", authorize });
    const address = `${await serve(viewer)}/?${query}`;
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
    const { page, confirm } = await preview(`view=undo&id=${id}`);
    expect(page).toContain(loss);
    expect([await confirm(), await isThere()]).toEqual([303, false]);
  });

  it("the viewer asks authorize about every level of a cascade, and refuses rows with no history", async () => {
    const { id, card } = await boardWithSecret();
    await on.save(Task, { card });
    expect((await preview(`view=undo&id=${id}`, (_, { entityType }) => entityType !== "task")).status).toBe(403);
    await on.save(Upload, { card });
    expect(await preview(`view=undo&id=${id}`)).toMatchObject({
      status: 409,
      page: expect.stringContaining("in upload"),
    });
  });

  it("the viewer takes an undo back that met a row which authorize was not asked about", async () => {
    const { id, card, isThere } = await boardWithSecret();
    let isConfirming = false;
    const { confirm } = await preview(`view=undo&id=${id}`, async (_, { action, entityType, key }) => {
      if (isConfirming && action === "undo" && entityType === "card" && key) await on.save(Task, { card });
      return true;
    });
    isConfirming = true;
    expect([await confirm(), await isThere()]).toEqual([409, true]);
  });

  /** Reverting it to version 1 clears what refers to its code. */
  async function recodedSticker() {
    const { id } = await on.save(Sticker, {});
    const code = `code ${id}`;
    await on.manager.update(Sticker, id, { code });
    const hasCode = () => on.manager.existsBy(Sticker, { code });
    return { id, sticker: { code }, hasCode, query: `view=revert&entity=sticker&id=${id}&version=1` };
  }

  it("the viewer shows a revert's losses, and asks authorize about each row that it reaches", async () => {
    const { sticker, query, hasCode } = await recodedSticker();
    const { id } = await on.save(Album, { sticker });
    expect((await preview(query, (_, { entityType }) => entityType !== "album")).status).toBe(403);
    const { page, confirm } = await preview(query);
    expect(page).toContain(`Album ${id} would lose its sticker, which history does not keep.`);
    expect([await confirm(), await hasCode()]).toEqual([303, false]);
  });

  it("the viewer refuses a revert that would change rows with no history", async () => {
    const { sticker, query, hasCode } = await recodedSticker();
    const { confirm } = await preview(query);
    await on.save(Bookmark, { sticker });
    expect(await preview(query)).toMatchObject({ status: 409, page: expect.stringContaining("in bookmark") });
    expect([await confirm(), await hasCode()]).toEqual([409, true]);
  });

  it("the command revert lists them, and needs --force", async () => {
    const { id, sticker, hasCode } = await recodedSticker();
    const loss = `Bookmark ${(await on.save(Bookmark, { sticker })).id} would lose its sticker`;
    const line = `revert sticker ${id} 1`;
    expect(await cli(`${line} --yes`)).toMatchObject({ code: 4, out: expect.stringContaining(loss) });
    expect((await cli(`${line} --force --dry-run --json`)).json.losses).toMatchObject([{ entityType: "bookmark" }]);
    expect(await hasCode()).toBe(true);
    expect([(await cli(`${line} --force --yes`)).code, await hasCode()]).toEqual([0, false]);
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
