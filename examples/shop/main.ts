// A small shop on NestJS and an SQLite database in memory: `npm run example:shop`. docs/recipes.md walks through it.
import { randomBytes } from "node:crypto";
import { startShop } from "./shop";

async function main(): Promise<void> {
  const password = process.env.SHOP_PASSWORD ?? randomBytes(6).toString("hex");
  const app = await startShop(Number(process.env.PORT ?? 3000), password);
  console.log(`The shop is at ${await app.getUrl()}`);
  console.log(`Sign in as ada@example.com (manager) or mary@example.com (clerk), with the password ${password}`);
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
