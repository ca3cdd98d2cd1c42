import type { DataSource, DataSourceOptions, EntityManager, QueryRunner, Repository } from "typeorm";
import type { EntityVersion, VersionRepository } from "typeorm-versioned";

export * from "typeorm";
export * from "typeorm-versioned";

export declare class User {
  id: number;
  name: string;
  email: string;
  posts: Post[];
}

export declare class Tag {
  id: number;
  name: string;
}

export declare class Comment {
  id: number;
  text: string;
  post: Post;
}

export declare class Post {
  id: number;
  title: string;
  slug: string;
  body: string;
  status: string;
  views: number;
  author: User;
  tags: Tag[];
  comments: Comment[];
}

export declare class ArchivedPost {
  id: number;
  title: string;
  slug: string;
  body: string;
  reason: string;
}

export declare const url: string;
export declare const options: DataSourceOptions;
export declare const dataSource: DataSource;
export declare const manager: EntityManager;
export declare const queryRunner: QueryRunner;
export declare const versions: VersionRepository;
export declare const posts: Repository<Post>;
export declare const post: Post;
export declare const user: User;
export declare const version: EntityVersion<Post>;
