import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";
import type { TestDatabase } from "../support/databases";
import { SharedConnection } from "../support/shared-connection";

@Entity()
export class Author {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Entity()
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Entity()
@Versioned()
export class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("text", { nullable: true }) body!: string | null;
  @Column("varchar", { nullable: true, unique: true }) slug!: string | null;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Author, { nullable: true }) author!: Author | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
}

@Entity()
@Versioned()
export class Translation {
  @PrimaryColumn({ length: 20 }) page!: string;
  @PrimaryColumn({ length: 20 }) language!: string;
  @Column() text!: string;
}

@Entity()
@Versioned()
export class Account {
  @PrimaryGeneratedColumn("uuid") id!: string;
  @Column() name!: string;
  @Column() @VersionIgnore() password!: string;
}

export const entities = [Author, Tag, Post, Translation, Account];

/** The entities above on one database, which all tests of the block share. */
export class Blog extends SharedConnection {
  constructor(db: TestDatabase) {
    super();
    beforeAll(async () => void Object.assign(this, await db.open(entities)));
  }

  /** A new post with one version for each state. A string stands for a title. */
  async post(...states: (string | Partial<Post>)[]): Promise<Post> {
    const post = new Post();
    for (const state of states) {
      await this.manager.save(Object.assign(post, typeof state === "string" ? { title: state } : state));
    }
    return post;
  }

  row(post: Post): Promise<Post | null> {
    return this.manager.findOne(Post, {
      where: { id: post.id },
      relations: { author: true, tags: true },
      order: { tags: { id: "ASC" } },
    });
  }

  /** A history in short: `["1 create A", "2 update B"]`. */
  async story(post: Post): Promise<string[]> {
    return (await this.versions.history(post)).map((v) => `${v.version} ${v.event} ${v.toEntity().title}`);
  }
}
