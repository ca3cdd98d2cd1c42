import { defer, firstValueFrom } from "rxjs";
import { Column, type DataSource, Entity, EntitySchema, PrimaryGeneratedColumn } from "typeorm";
import {
  versionContextMiddleware,
  Versioned,
  type VersionRepository,
  withoutVersioning,
  withVersionContext,
} from "typeorm-versioned";
import { ContextInterceptor } from "../../src/integrations/nestjs/context-interceptor";
import { describeEachDatabase } from "../support/databases";

@Entity("page")
@Versioned()
class Page {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
}

@Entity("member")
class Member {
  @PrimaryGeneratedColumn() uid!: number;
  @Column("varchar") name!: string;
}

class Robot {
  id = 3;
}
const RobotSchema = new EntitySchema<Robot>({
  name: "Robot",
  target: Robot,
  columns: { id: { type: Number, primary: true } },
});

function inRequest<T>(request: object, work: () => Promise<T>, middleware = versionContextMiddleware<any>()) {
  return new Promise<T>((resolve) => middleware(request, {}, () => resolve(work())));
}

async function inNest<T>(request: object | undefined, work: () => Promise<T>): Promise<T> {
  const call: any = { getType: () => (request ? "http" : "rpc"), switchToHttp: () => ({ getRequest: () => request }) };
  return firstValueFrom(await new ContextInterceptor({}).intercept(call, { handle: () => defer(work) })) as Promise<T>;
}

describeEachDatabase("actors and contexts", (db) => {
  let dataSource: DataSource, versions: VersionRepository;
  beforeAll(async () => void ({ dataSource, versions } = await db.open([Page, Member, RobotSchema])));
  afterEach(() => jest.restoreAllMocks());

  const write = async () => versions.get([Page, await dataSource.manager.save(Page, { title: "A" })], 1);
  const earlier = { actor: "earlier", comment: "Earlier", label: "old", metadata: { session: 1 } };
  const NOTHING = { actorId: null, comment: null, label: null, metadata: null };
  const insideOthers = <T>(work: () => T) => withVersionContext(earlier, () => withoutVersioning(work));

  it("inherits nothing in a fresh context, not even a pause", async () => {
    expect(await insideOthers(() => withVersionContext({ fresh: true }, write))).toMatchObject(NOTHING);
    const own = { fresh: true, actor: () => undefined, metadata: { job: 2 } };
    const { actorId, metadata } = (await insideOthers(() => withVersionContext(own, write)))!;
    expect({ actorId, metadata }).toEqual({ actorId: null, metadata: { job: 2 } });
    expect(await withVersionContext({ ...earlier, fresh: true }, () => withVersionContext({}, write))).toMatchObject({
      actorId: "earlier",
    });
    expect(() => withVersionContext({ fresh: "yes" } as any, write)).toThrow('"fresh" must be one of');
  });

  it("starts each request and each message afresh, also from the code of another request", async () => {
    for (const start of [() => inRequest({}, write), () => inNest({}, write), () => inNest(undefined, write)]) {
      expect(await inRequest({ user: "first" }, () => insideOthers(start))).toMatchObject(NOTHING);
    }
  });

  it("nests the contexts of one request", async () => {
    const first = versionContextMiddleware({ actor: () => "key", metadata: () => ({ ip: "a" }) });
    const request = {};
    for (const again of [() => inRequest(request, write), () => inNest({ raw: request }, write)]) {
      expect(await inRequest(request, again, first)).toMatchObject({ actorId: "key", metadata: { ip: "a" } });
    }
  });

  it.each([
    [{ sub: "7", type: "access" }, null, "7"],
    [{ userId: 8 }, null, "8"],
    [{ id: 9, type: 2 }, null, "9"],
    [new Robot(), "robot", "3"],
  ])("takes %j alike from a request, from a context and in a search", async (user, actorType, actorId) => {
    const made = [await inRequest({ user }, write), await withVersionContext({ actor: user }, write)];
    expect(made).toMatchObject([
      { actorType, actorId },
      { actorType, actorId },
    ]);
    expect(await versions.byActor(user)).toEqual(made.reverse());
  });

  it("records a user without an id as nobody, and warns once", async () => {
    const warn = jest.spyOn(process, "emitWarning").mockImplementation();
    for (const user of [{ sessionId: 1 }, new Member(), true]) {
      expect(await inRequest({ user }, write)).toMatchObject({ actorId: null });
      expect(await inNest({ user }, write)).toMatchObject({ actorId: null });
    }
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining("request.user"), { code: "TYPEORM_VERSIONED_NO_ACTOR" }],
    ]);
    await expect(withVersionContext({ actor: new Member() }, write)).rejects.toMatchObject({ code: "MISSING_KEY" });
  });

  it("knows an actor after its own row was removed", async () => {
    for (const enter of [
      (user, work) => inRequest({ user }, work),
      (actor, work) => withVersionContext({ actor }, work),
    ]) {
      const user = await dataSource.manager.save(Object.assign(new Member(), { name: "A" }));
      const actorId = String(user.uid);
      const made = await enter(user, () => dataSource.manager.remove(user).then(write));
      expect(user.uid).toBeUndefined();
      expect(made).toMatchObject({ actorType: "member", actorId });
      expect(await versions.anonymize(user)).toEqual({ versions: 1 });
    }
  });

  describe("work that starts only when it is awaited", () => {
    class Lazy {
      #starts = 0;
      starts() {
        return this.#starts;
      }
      then(resolve, reject?) {
        this.#starts++;
        return write().then(resolve, reject);
      }
    }

    it("runs in the context that returned it, and keeps its methods", async () => {
      const lazy = withVersionContext({ comment: "Outer" }, () => withVersionContext({ actor: "a" }, () => new Lazy()));
      expect(lazy.starts()).toBe(0);
      expect(await lazy).toMatchObject({ actorId: "a", comment: "Outer" });
      const frozen = Object.freeze({ then: (resolve, reject) => write().then(resolve, reject) });
      expect(await withVersionContext({ actor: "b" }, () => frozen)).toMatchObject({ actorId: "b" });
    });

    it("is paused, and what follows it is not", async () => {
      const both = await withoutVersioning(() => new Lazy()).then(async (paused) => [paused, await write()]);
      expect(both).toMatchObject([null, { version: 1 }]);
    });
  });
});
