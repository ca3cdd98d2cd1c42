import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from "typeorm";
import { Versioned } from "typeorm-versioned";

@Entity("Genre")
@Versioned()
export class Genre {
  @PrimaryGeneratedColumn({ name: "GenreId" }) id!: number;
  @Column("varchar", { name: "Name", nullable: true }) name!: string | null;
}

@Entity("MediaType")
@Versioned()
export class MediaType {
  @PrimaryGeneratedColumn({ name: "MediaTypeId" }) id!: number;
  @Column("varchar", { name: "Name", nullable: true }) name!: string | null;
}

@Entity("Artist")
@Versioned()
export class Artist {
  @PrimaryGeneratedColumn({ name: "ArtistId" }) id!: number;
  @Column("varchar", { name: "Name", nullable: true }) name!: string | null;
  @OneToMany(() => Album, (album) => album.artist) albums!: Album[];
}

@Entity("Album")
@Versioned()
export class Album {
  @PrimaryGeneratedColumn({ name: "AlbumId" }) id!: number;
  @Column("varchar", { name: "Title" }) title!: string;
  @OneToMany(() => Track, (track) => track.album) tracks!: Track[];

  @ManyToOne(() => Artist, (artist) => artist.albums, { nullable: false })
  @JoinColumn({ name: "ArtistId" })
  artist!: Relation<Artist>;
}

@Entity("Track")
@Versioned()
export class Track {
  @PrimaryGeneratedColumn({ name: "TrackId" }) id!: number;
  @Column("varchar", { name: "Name" }) name!: string;
  @Column("varchar", { name: "Composer", nullable: true }) composer!: string | null;
  @Column("integer", { name: "Milliseconds" }) milliseconds!: number;
  @Column("integer", { name: "Bytes", nullable: true }) bytes!: number | null;
  @Column("numeric", { name: "UnitPrice" }) unitPrice!: number;

  @ManyToOne(() => Album, (album) => album.tracks)
  @JoinColumn({ name: "AlbumId" })
  album!: Relation<Album> | null;

  @ManyToOne(() => MediaType, { nullable: false })
  @JoinColumn({ name: "MediaTypeId" })
  mediaType!: Relation<MediaType>;

  @ManyToOne(() => Genre)
  @JoinColumn({ name: "GenreId" })
  genre!: Relation<Genre> | null;
}

@Entity("Playlist")
@Versioned()
export class Playlist {
  @PrimaryGeneratedColumn({ name: "PlaylistId" }) id!: number;
  @Column("varchar", { name: "Name", nullable: true }) name!: string | null;

  @ManyToMany(() => Track)
  @JoinTable({ name: "PlaylistTrack", joinColumn: { name: "PlaylistId" }, inverseJoinColumn: { name: "TrackId" } })
  tracks!: Track[];
}
