import { type INestApplication, Module } from "@nestjs/common";
import { APP_FILTER, NestFactory } from "@nestjs/core";
import { TypeOrmModule } from "@nestjs/typeorm";
import { DataSource } from "typeorm";
import { withVersionContext, withVersioning } from "typeorm-versioned";
import { VersioningModule } from "typeorm-versioned/nestjs";
import { Order, OrderLine, User } from "./entities";
import { HistoryController, VersioningErrorFilter } from "./history";
import { OrdersController } from "./orders";
import { hashPassword, Sessions, SignInController } from "./sign-in";

@Module({
  imports: [
    TypeOrmModule.forRoot(
      withVersioning({ type: "better-sqlite3", database: ":memory:", autoLoadEntities: true, synchronize: true }),
    ),
    TypeOrmModule.forFeature([User, Order, OrderLine]),
    VersioningModule.forRoot(),
  ],
  controllers: [SignInController, OrdersController, HistoryController],
  providers: [Sessions, { provide: APP_FILTER, useClass: VersioningErrorFilter }],
})
class ShopModule {}

/** Starts the shop on the loopback address, with two users who have this password, and one order. */
export async function startShop(port: number, password: string): Promise<INestApplication> {
  const app = await NestFactory.create(ShopModule, { logger: ["error", "warn"], abortOnError: false });
  await seed(app.get(DataSource), password);
  await app.listen(port, "127.0.0.1");
  return app;
}

async function seed({ manager }: DataSource, password: string): Promise<void> {
  const [, mary] = await manager.save([
    manager.create(User, {
      email: "ada@example.com",
      name: "Ada",
      role: "manager",
      passwordHash: await hashPassword(password),
    }),
    manager.create(User, {
      email: "mary@example.com",
      name: "Mary",
      role: "clerk",
      passwordHash: await hashPassword(password),
    }),
  ]);
  // Outside a request, the code says who writes.
  await withVersionContext({ actor: mary }, async () => {
    const lines = [
      { product: "Flour", quantity: 10 },
      { product: "Yeast", quantity: 2 },
    ];
    const order = await manager.save(manager.create(Order, { customer: "Corner Bakery", lines }));
    await manager.update(OrderLine, order.lines[0].id, { quantity: 12 });
  });
}
