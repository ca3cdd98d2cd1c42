import { setTimeout as sleep } from "node:timers/promises";
import express from "express";
import { versionContextMiddleware, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { Account, entities, loopbackServers, Post } from "./served-posts";

describeEachDatabase("versionContextMiddleware()", (db) => {
  const serve = loopbackServers();
  let dataSource, versions;
  beforeAll(async () => void ({ dataSource, versions } = await db.open(entities)));

  /** Signs the user in after the middleware, and answers with the version that its write made. */
  async function application(middleware, userOf) {
    const app = express().use(middleware, express.json());
    app.post("/", async (request: any, response) => {
      request.user = userOf(request.body);
      await sleep(request.body.wait ?? 0);
      const post = await dataSource.manager.save(Post, { title: "A" }).catch((error) => error);
      response.json(post instanceof Error ? { error: post.message } : await versions.get([Post, post.id], 1));
    });
    const url = await serve(app);
    const headers = { "content-type": "application/json" };
    return async (body): Promise<any> =>
      (await fetch(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
  }

  it("records each of many concurrent requests under its own user, or under nobody", async () => {
    const send = await application(versionContextMiddleware(), (body) => body.user);
    const users = Array.from({ length: 18 }, (_, i) => (i % 3 === 0 ? null : `user-${i}`));
    for (const round of [users, users.toReversed()]) {
      const answers = await Promise.all(round.map((user, i) => send({ user, wait: (i * 7) % 10 })));
      expect(answers.map(({ actorId }) => actorId)).toEqual(round);
    }
  });

  it.each([
    [{ id: 7, type: "admin" }, "7"],
    [{ sub: "auth|1" }, "auth|1"],
    [{ userId: 0 }, "0"],
    [12, "12"],
    [false, null],
  ])("reads the user %j as the actor %j", async (user, actorId) => {
    const send = await application(versionContextMiddleware(), (body) => body.user);
    expect(await send({ user })).toMatchObject({ actorType: null, actorId });
  });

  it("stores an entity with its type", async () => {
    const send = await application(versionContextMiddleware(), () => Object.assign(new Account(), { id: 4 }));
    expect(await send({})).toMatchObject({ actorType: "account", actorId: "4" });
  });

  it("serves a user who has no key, and says what to do", async () => {
    const warn = jest.spyOn(process, "emitWarning").mockImplementation();
    const send = await application(versionContextMiddleware(), () => ({ name: "editor" }));
    expect(await send({})).toMatchObject({ version: 1, actorId: null });
    expect(warn.mock.calls[0][0]).toMatch(/request\.user.*the option actor/);
    warn.mockRestore();
  });

  it("takes an actor and metadata of the application's own", async () => {
    const middleware = versionContextMiddleware({
      actor: () => ({ type: "key", id: "k1" }),
      metadata: ({ method }) => ({ method }),
    });
    const send = await application(middleware, () => "ignored");
    expect(await send({})).toMatchObject({ actorType: "key", actorId: "k1", metadata: { method: "POST" } });
  });

  it("takes no actor from an enclosing context when nobody is signed in", async () => {
    const enclosing = (_request, _response, next) => withVersionContext({ actor: "gateway" }, next);
    const send = await application([enclosing, versionContextMiddleware()], (body) => body.user);
    expect(await send({})).toMatchObject({ actorId: null });
    expect(await send({ user: "user-1" })).toMatchObject({ actorId: "user-1" });
  });

  it("refuses a wrong option when it is made", () => {
    expect(() => versionContextMiddleware({ actor: "editor" } as any)).toThrow('"actor" must be a function');
    expect(() => versionContextMiddleware({ user: () => "editor" } as any)).toThrow('no option "user"');
  });
});
