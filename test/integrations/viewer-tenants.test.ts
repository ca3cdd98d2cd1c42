import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { Organization, ORGANIZATIONS, Project, Task, TENANTS } from "../fixtures/organizations";
import { describeEachDatabase } from "../support/databases";
import { loopbackServers } from "./served-posts";

describeEachDatabase(
  "the viewer with the option tenant",
  (db) => {
    const serve = loopbackServers();
    let dataSource: DataSource;
    let versions: VersionRepository;
    let shared: string;

    beforeAll(async () => {
      ({ dataSource, versions } = await db.open(ORGANIZATIONS, TENANTS));
      const { manager } = dataSource;
      await manager.insert(Organization, [{ id: 1 }, { id: 2, name: "secret" }]);
      await manager.save(
        Project,
        [1, 2, 2].map((organizationId) => ({ organizationId, name: organizationId === 1 ? "ours" : "secret" })),
      );
      await manager.update(Project, [1, 2], { brief: "both" });
      await manager.save(Task, { organization: { id: 2 }, project: { id: 1 }, name: "secret" });
      await manager.save(Task, { organization: { id: 1 }, project: { id: 2 }, name: "task" });
      await manager.delete(Project, 3);
      shared = (await versions.get([Project, 1], 2))!.changesetId;
    });

    async function visitor() {
      const tenant = (request: { headers: Record<string, unknown> }) =>
        request.headers["x-tenant"] as string | undefined;
      const base = await serve(
        createHistoryViewer({ dataSource, tenant, authorize: () => true, writable: true, actor: () => "admin" }),
      );
      return async (query: string, as?: string, init: RequestInit = {}) => {
        const response = await fetch(`${base}/?${query}`, {
          redirect: "manual",
          ...init,
          headers: { ...(as && { "x-tenant": as }), ...init.headers },
        });
        return {
          status: response.status,
          text: await response.text(),
          cookie: response.headers.get("set-cookie")?.split(";")[0],
        };
      };
    }

    it("shows each visitor only its tenant's history", async () => {
      const open = await visitor();
      const views = ["timeline", "record", "version&version=1", "compare&from=1&to=2", "blame", "revert&version=1"];
      const pagesOf = (id: number) => views.map((view) => `view=${view}&entity=project&id=${id}`);
      const lists = ["", `view=changeset&id=${shared}`, "view=deleted&entity=project"];
      const outcomes = async (queries: string[], as?: string) => {
        const pages = await Promise.all(queries.map((query) => open(query, as)));
        return pages.map(({ status, text }) => `${status}${text.includes("secret") ? " secret" : ""}`);
      };

      const own = [...lists, ...pagesOf(1), "view=version&version=1&entity=task&id=2"];
      expect(await outcomes(own, "1")).toEqual(own.map(() => "200"));
      expect(await outcomes(pagesOf(2), "1")).toEqual(views.map(() => "404"));
      expect(await outcomes([...lists, ...pagesOf(2)], "2")).toEqual([...lists, ...views].map(() => "200 secret"));
      expect(await outcomes(lists)).toEqual(lists.map(() => "403"));
    });

    it("reverts the tenant's record, and refuses to undo a changeset that it shares", async () => {
      const open = await visitor();
      expect(await open(`view=undo&id=${shared}`, "1")).toMatchObject({
        status: 409,
        text: expect.stringContaining("not yours"),
      });

      const query = "view=revert&entity=project&id=1&version=1";
      const { text, cookie } = await open(query, "1");
      const body = new URLSearchParams(
        [...text.matchAll(/name="(token|seen)" value="([^"]*)"/g)].map((each) => [each[1], each[2]]),
      );
      const post = async (as: string) =>
        (await open(query, as, { method: "POST", body, headers: { cookie: cookie! } })).status;
      expect([await post("2"), await post("1")]).toEqual([404, 303]);
      expect(await versions.get([Project, 1], "latest")).toMatchObject({ event: "revert", tenantKey: "1" });
    });
  },
  ["sqlite"],
);
