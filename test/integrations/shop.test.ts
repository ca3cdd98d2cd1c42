import type { INestApplication } from "@nestjs/common";
import { startShop } from "../../examples/shop/shop";

describe("the shop of examples/", () => {
  const PASSWORD = "a password";
  let app: INestApplication;
  let address: string;
  let ada: string;
  let mary: string;

  const send = (cookie: string, method: string, path: string, body?: object) =>
    fetch(address + path, {
      method,
      headers: { cookie, ...(body && { "content-type": "application/json" }) },
      body: JSON.stringify(body),
      redirect: "manual",
    });
  const json = async (...request: Parameters<typeof send>): Promise<any> => (await send(...request)).json();
  const signIn = (email: string, password = PASSWORD) => send("", "POST", "/sign-in", { email, password });
  const cookieOf = (response: Response) => response.headers.get("set-cookie")!.split(";")[0];

  beforeAll(async () => {
    app = await startShop(0, PASSWORD);
    address = await app.getUrl();
    ada = cookieOf(await signIn("ada@example.com"));
    mary = cookieOf(await signIn("mary@example.com"));
  });
  afterAll(() => app.close());

  it("lets nobody in without the password", async () => {
    expect(await (await send("", "GET", "/")).text()).toContain('action="/sign-in"');
    expect((await signIn("ada@example.com", "another")).status).toBe(401);
    expect((await signIn("nobody@example.com")).status).toBe(401);
    for (const path of ["/orders/1", "/orders/1/history", "/history"]) {
      expect((await send("session=none", "GET", path)).status).toBe(401);
    }
  });

  it("lists who did what to an order, and brings it back with its lines", async () => {
    const { id } = await json(mary, "POST", "/orders", { customer: "Mill", lines: [{ product: "Rye", quantity: 1 }] });
    const created = await json(mary, "GET", `/orders/${id}`);
    await send(ada, "PATCH", `/orders/${id}/lines/${created.lines[0].id}`, { quantity: 5 });
    await send(ada, "DELETE", `/orders/${id}`);
    expect((await send(ada, "GET", `/orders/${id}`)).status).toBe(404);

    const { items } = await json(mary, "GET", `/orders/${id}/history`);
    expect(items.map((item: any) => item.changes.sort())).toEqual([
      ['Ada deleted Order "Mill"', 'Ada deleted Order line "Rye"'],
      ['Ada changed Quantity of Order line "Rye" from 1 to 5'],
      ['Mary created Order "Mill"', 'Mary created Order line "Rye"'],
    ]);
    expect(await json(mary, "POST", `/orders/${id}/restore`, { changeset: items[2].changeset })).toEqual(created);
  });

  it("answers bad input with its status", async () => {
    expect((await send(ada, "POST", "/orders", { customer: "Mill", lines: [null] })).status).toBe(400);
    expect((await send(ada, "PATCH", "/orders/1/lines/99", { quantity: 5 })).status).toBe(404);
    expect((await send(ada, "GET", "/orders/1/history?cursor=none")).status).toBe(400);
    const unknown = await send(ada, "POST", "/orders/1/restore", { changeset: "5be0a7c3-41d9-4f06-b8a2-d97c10e6f354" });
    expect([unknown.status, await unknown.json()]).toMatchObject([404, { code: "VERSION_NOT_FOUND" }]);
  });

  it("shows orders in the viewer to a clerk, and users only to a manager, without their passwords", async () => {
    expect(await (await send(mary, "GET", "/history?view=timeline&entity=order&id=1")).text()).toContain("Flour");
    const page = "/history?view=version&entity=user&id=1&version=1&format=json";
    expect((await send(mary, "GET", page)).status).toBe(404);
    const { fields } = await json(ada, "GET", page);
    expect(fields.map((each: any) => each.field)).toEqual(["id", "email", "name", "role"]);
  });
});
