import {
  Column,
  CreateDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
} from "typeorm";

export abstract class NineColumns {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column() slug!: string;
  @Column("text") body!: string;
  @Column() status!: string;
  @Column() score!: number;
  @Column() featured!: boolean;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
}

@Entity()
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

/** The ordinary case: a row with a many-to-many. */
@Entity()
export class Article extends NineColumns {
  @ManyToMany(() => Tag) @JoinTable() tags?: Tag[];
}

/** The same row without relations. */
@Entity()
export class FlatArticle extends NineColumns {}

/** The same, but no contender keeps its history. */
@Entity()
export class Notice extends NineColumns {}

export type Shape = new () => NineColumns;

let made = 0;

export function newRow<T extends NineColumns>(shape: new () => T): T {
  const words = Array.from({ length: 80 }, (_, place) => ((++made * 2654435761 + place) % 36 ** 5).toString(36));
  const body = words.join(" ").padEnd(480, ".");
  const values = { title: `Title ${made}`, slug: `title-${made}`, body, status: "draft", score: 0, featured: false };
  return Object.assign(new shape(), values);
}
