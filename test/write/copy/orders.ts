import {
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from "typeorm";
import { Versioned } from "typeorm-versioned";

@Entity()
export class Label {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

abstract class Purchase {
  @PrimaryGeneratedColumn() id!: number;
  @Column() batch!: string;
  @Column({ default: 0 }) total!: number;
  @Column("varchar", { nullable: true, select: false }) secret!: string | null;
  @CreateDateColumn() createdAt!: Date;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToMany(() => Label) @JoinTable() labels!: Label[];
}

@Entity()
@Versioned()
export class Order extends Purchase {
  @OneToMany(() => Line, (line) => line.order) lines!: Line[];
}

@Entity()
@Versioned()
export class ArchivedOrder extends Purchase {
  @Column("varchar", { nullable: true, unique: true }) reason!: string | null;
  @OneToMany(() => ArchivedLine, (line) => line.order) lines!: ArchivedLine[];
}

@Entity()
@Versioned()
export class Line {
  @PrimaryGeneratedColumn() id!: number;
  @Column() product!: string;
  @ManyToOne(() => Order, (order) => order.lines, { onDelete: "CASCADE" }) order!: Relation<Order>;
}

@Entity()
export class ArchivedLine {
  @PrimaryGeneratedColumn() id!: number;
  @Column() product!: string;
  @Column({ default: "" }) note!: string;
  @ManyToOne(() => ArchivedOrder, (order) => order.lines) order!: Relation<ArchivedOrder>;
}

@Entity()
export class Refund {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Order) order!: Order;
}

/** Has fewer columns than an order, and one more that is required. */
@Entity()
export class Summary {
  @PrimaryColumn() id!: number;
  @Column("varchar", { transformer: { to: (text: string) => `<${text}>`, from: (text: string) => text.slice(1, -1) } })
  batch!: string;
  @Column("varchar") total!: string;
  @Column() year!: number;
}

@Entity()
export class Task {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToOne(() => Task, (task) => task.subtasks, { onDelete: "CASCADE" }) parent!: Task | null;
  @OneToMany(() => Task, (task) => task.parent) subtasks!: Task[];
}

@Entity()
export class DoneTask {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column("integer", { nullable: true }) parentId!: number | null;
}

/** Refers to the live table, from which a cascade would reach it. */
@Entity()
export class ParkedTask {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToOne(() => Task, { onDelete: "CASCADE" }) parent!: Task | null;
}

export const orders = [Label, Order, ArchivedOrder, Line, ArchivedLine, Refund, Summary, Task, DoneTask, ParkedTask];
