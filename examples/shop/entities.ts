import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn, type Relation } from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";

@Entity()
@Versioned()
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text", { unique: true }) email!: string;
  @Column("text") name!: string;
  @Column("text") role!: "clerk" | "manager";
  // Kept out of history, so that no page shows it and no revert makes an old password valid again.
  @Column("text") @VersionIgnore() passwordHash!: string;
}

@Entity()
@Versioned({ title: "customer" })
export class Order {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") customer!: string;
  @OneToMany(() => OrderLine, (line) => line.order, { cascade: true }) lines!: OrderLine[];
}

// `indexed` lets an order's timeline find its lines, former ones too, without reading those of other orders.
@Entity()
@Versioned({ title: "product", indexed: ["order"] })
export class OrderLine {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") product!: string;
  @Column("integer") quantity!: number;
  @ManyToOne(() => Order, (order) => order.lines, { nullable: false, onDelete: "CASCADE" }) order!: Relation<Order>;
}
