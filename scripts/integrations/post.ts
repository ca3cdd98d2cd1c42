import { Column, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned } from "typeorm-versioned";

@Entity()
@Versioned()
export class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
}
