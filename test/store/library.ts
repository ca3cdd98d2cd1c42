// The entities of the sample databases. They are part of the samples: change them only together with those.
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  EntitySchema,
  PrimaryGeneratedColumn,
} from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";
import type { DatabaseKind } from "../support/database-kinds";

@Entity()
@Versioned()
export class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column() email!: string;
}

@Entity()
export class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Entity()
@Versioned({ storage: "diff" })
export class Book {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("text") blurb!: string;
  @Column({ default: 0 }) @VersionIgnore() loans!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Member) keeper!: Member | null;
  @ManyToMany(() => Topic) @JoinTable() topics!: Topic[];
}

@Versioned()
export class Copy {
  shelf!: string;
  place!: number;
  damaged!: boolean;
  price!: string | number;
  barcode!: string | number;
  bought!: string;
  notes!: unknown;
  stamp!: Buffer;
}

export function entitiesOn(kind: DatabaseKind) {
  const copy = new EntitySchema<Copy>({
    name: "Copy",
    target: Copy,
    columns: {
      shelf: { type: String, primary: true, length: 20 },
      place: { type: Number, primary: true },
      damaged: { type: Boolean },
      price: { type: "decimal", precision: 8, scale: 2 },
      barcode: { type: "bigint" },
      bought: { type: "date" },
      notes: { type: "simple-json" },
      stamp: { type: kind === "postgres" ? "bytea" : "blob" },
    },
  });
  return [Member, Topic, Book, copy];
}

export const BLURB = "Ünïcödé 😀, 'quotes', \"more quotes\" and a \\ backslash.\n".repeat(8);
