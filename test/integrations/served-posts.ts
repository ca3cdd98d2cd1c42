import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";

@Entity("account")
@Versioned()
export class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") email!: string;
}

@Entity("tag")
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
}

@Entity("blog_post")
@Versioned()
export class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
  @Column("text", { nullable: true }) body!: string | null;
  @Column("int", { default: 0 }) @VersionIgnore() views!: number;
  @ManyToOne(() => Account, { nullable: true }) author!: Account | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
}

@Entity("translation")
@Versioned({ keep: { count: 2, onWrite: false } })
export class Translation {
  @PrimaryColumn("int") page!: number;
  @PrimaryColumn("varchar", { length: 40 }) locale!: string;
  @Column("varchar") text!: string;
}

export const entities = [Account, Tag, Post, Translation];

/** Gives a function that serves a listener on loopback until the end of the test. */
export function loopbackServers() {
  const servers: Server[] = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (listener: RequestListener) => {
    const server = createServer(listener);
    servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  };
}
