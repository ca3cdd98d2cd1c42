// The routes that write know nothing of history: VersioningModule records them under the signed-in user.
import {
  BadRequestException,
  Body,
  Controller,
  Delete,
  Get,
  NotFoundException,
  Param,
  ParseIntPipe,
  Patch,
  Post,
  Query,
  UseGuards,
} from "@nestjs/common";
import { InjectRepository } from "@nestjs/typeorm";
import { Repository } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { Order, OrderLine } from "./entities";
import { SignedInGuard } from "./sign-in";

const relations = { lines: true };

@Controller("orders")
@UseGuards(SignedInGuard)
export class OrdersController {
  constructor(
    @InjectRepository(Order) private readonly orders: Repository<Order>,
    @InjectRepository(OrderLine) private readonly lines: Repository<OrderLine>,
    private readonly versions: VersionRepository,
  ) {}

  @Post()
  create(@Body("customer") customer: unknown, @Body("lines") given: unknown) {
    if (!Array.isArray(given)) throw new BadRequestException("lines must be a list.");
    const lines = given.map((line) => ({ product: text(line?.product), quantity: amount(line?.quantity) }));
    return this.orders.save(this.orders.create({ customer: text(customer), lines }));
  }

  @Get(":id")
  async show(@Param("id", ParseIntPipe) id: number) {
    const order = await this.orders.findOne({ where: { id }, relations, order: { lines: { id: "ASC" } } });
    if (!order) throw new NotFoundException();
    return order;
  }

  @Patch(":id/lines/:line")
  async setQuantity(
    @Param("id", ParseIntPipe) id: number,
    @Param("line", ParseIntPipe) line: number,
    @Body("quantity") quantity: unknown,
  ) {
    const { affected } = await this.lines.update({ id: line, order: { id } }, { quantity: amount(quantity) });
    if (!affected) throw new NotFoundException();
    return this.show(id);
  }

  /** The database deletes the lines, and each gets a version too. */
  @Delete(":id")
  async delete(@Param("id", ParseIntPipe) id: number) {
    const { affected } = await this.orders.delete(id);
    if (!affected) throw new NotFoundException();
  }

  /** A "History" tab: all that happened to the order and its lines, newest first. */
  @Get(":id/history")
  async history(@Param("id", ParseIntPipe) id: number, @Query("cursor") cursor?: string) {
    const page = await this.versions.timeline([Order, id], { relations, take: 20, cursor });
    const entries = await this.versions.describe(page.items.flatMap((item) => item.versions));
    const items = page.items.map(({ id: changeset, createdAt }) => ({
      changeset,
      createdAt,
      changes: entries.filter((entry) => entry.changesetId === changeset).map((entry) => entry.summary),
    }));
    return { items, cursor: page.cursor };
  }

  /** Takes the order and its lines back to an item of that tab, also after a deletion. */
  @Post(":id/restore")
  async restore(@Param("id", ParseIntPipe) id: number, @Body("changeset") changeset: unknown) {
    await this.versions.revert([Order, id], { changeset: text(changeset) }, { relations });
    return this.show(id);
  }
}

function text(value: unknown): string {
  if (typeof value !== "string" || !value) throw new BadRequestException("Expected a text.");
  return value;
}

function amount(value: unknown): number {
  if (!Number.isSafeInteger(value) || (value as number) < 1) throw new BadRequestException("Expected a quantity.");
  return value as number;
}
