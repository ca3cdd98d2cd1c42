import {
  Column,
  DeleteDateColumn,
  Entity,
  type EntityManager,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
} from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";
import { insertAsGiven } from "./seeding";
import type { TwinSchema } from "./twins";

/** The one entity here that is not versioned. */
@Entity()
export class Team {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Entity()
@Versioned()
export class Author {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column("int", { nullable: true }) teamId!: number | null;
  @ManyToOne(() => Team, { onDelete: "CASCADE", onUpdate: "CASCADE" }) team!: Team | null;
  @OneToMany(() => Post, (post) => post.author) posts!: Post[];
}

@Entity()
@Versioned()
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) name!: string;
  @ManyToMany(() => Post, (post) => post.tags, { onDelete: "CASCADE", onUpdate: "CASCADE" }) posts!: Post[];
}

@Entity()
@Versioned()
export class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) slug!: string;
  @Column({ default: "Untitled" }) title!: string;
  @Column({ default: "draft" }) status!: string;
  @Column({ default: 0 }) score!: number;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  @UpdateDateColumn() updatedAt!: Date;
  @VersionColumn({ default: 1 }) revision!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Author, (author) => author.posts, { onDelete: "CASCADE", onUpdate: "CASCADE", cascade: ["insert"] })
  author!: Author | null;
  @ManyToOne(() => Author, { onDelete: "SET NULL", onUpdate: "SET NULL" }) editor!: Author | null;
  @ManyToMany(() => Tag, (tag) => tag.posts, { cascade: ["insert"] }) @JoinTable({ name: "post_tag" }) tags!: Tag[];
  @OneToMany(() => Comment, (comment) => comment.post, { cascade: true }) comments!: Comment[];
}

@Entity()
@Versioned()
export class Comment {
  @PrimaryGeneratedColumn() id!: number;
  @Column() text!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Post, (post) => post.comments, {
    onDelete: "CASCADE",
    onUpdate: "CASCADE",
    orphanedRowAction: "delete",
  })
  post!: Post | null;
  @ManyToOne(() => Comment, { onDelete: "CASCADE" }) parent!: Comment | null;
}

export const blogEntities = [Author, Tag, Post, Comment, Team];

export const blog: TwinSchema = {
  entities: [Author, Tag, Post, Comment],
  unversioned: [Team],
  ignored: ["views"],
  async seed(manager: EntityManager) {
    await insertAsGiven(manager, Team, [{ id: 1, name: "news" }]);
    await insertAsGiven(manager, Author, [
      { id: 1, name: "writer", teamId: 1 },
      { id: 2, name: "editor", teamId: null },
    ]);
    await insertAsGiven(manager, Tag, [
      { id: 1, name: "red" },
      { id: 2, name: "green" },
      { id: 3, name: "blue" },
    ]);
    await insertAsGiven(manager, Post, [
      { id: 1, slug: "a", title: "A", status: "draft", score: 4, author: { id: 1 }, editor: { id: 2 } },
      { id: 2, slug: "b", title: "B", status: "draft", score: 5, author: { id: 1 }, editor: { id: 1 } },
      { id: 3, slug: "c", title: "C", status: "draft", score: 6, author: { id: 2 }, editor: { id: 1 } },
      { id: 4, slug: "d", title: "D", status: "live", score: 7, author: null, editor: null },
    ]);
    await manager.insert("post_tag", [
      { postId: 1, tagId: 1 },
      { postId: 1, tagId: 2 },
      { postId: 2, tagId: 1 },
    ]);
    await insertAsGiven(manager, Comment, [
      { id: 1, text: "first", post: { id: 1 }, parent: null },
      { id: 2, text: "reply", post: null, parent: { id: 1 } },
      { id: 3, text: "reply to the reply", post: null, parent: { id: 2 } },
      { id: 4, text: "other", post: { id: 3 }, parent: null },
    ]);
  },
};
