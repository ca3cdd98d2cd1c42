import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  type MigrationInterface,
  OneToMany,
  PrimaryColumn,
  type QueryRunner,
  type Relation,
} from "typeorm";
import { Versioned } from "typeorm-versioned";

/** Keeps the customer's key as a plain column, and has no use for the street. */
@Entity("ArchivedInvoice")
@Versioned()
export class ArchivedInvoice {
  @PrimaryColumn("integer", { name: "InvoiceId" }) id!: number;
  @Column("integer", { name: "CustomerId" }) customerId!: number;
  @Column("datetime", { name: "InvoiceDate" }) invoiceDate!: Date;
  @Column("varchar", { name: "BillingCountry", nullable: true }) billingCountry!: string | null;
  @Column("numeric", { name: "Total" }) total!: number;
  @Column("integer", { name: "Quarter" }) quarter!: number;
  @OneToMany(() => ArchivedInvoiceLine, (line) => line.invoice) lines!: ArchivedInvoiceLine[];
}

@Entity("ArchivedInvoiceLine")
@Versioned()
export class ArchivedInvoiceLine {
  @PrimaryColumn("integer", { name: "InvoiceLineId" }) id!: number;
  @Column("integer", { name: "TrackId" }) trackId!: number;
  @Column("numeric", { name: "UnitPrice" }) unitPrice!: number;
  @Column("integer", { name: "Quantity" }) quantity!: number;

  @ManyToOne(() => ArchivedInvoice, (invoice) => invoice.lines, { nullable: false })
  @JoinColumn({ name: "InvoiceId" })
  invoice!: Relation<ArchivedInvoice>;
}

export class AddArchive1700000000001 implements MigrationInterface {
  async up(queryRunner: QueryRunner): Promise<void> {
    await queryRunner.query(`CREATE TABLE ArchivedInvoice (
      InvoiceId integer PRIMARY KEY, CustomerId integer NOT NULL, InvoiceDate datetime NOT NULL,
      BillingCountry varchar, Total numeric NOT NULL, Quarter integer NOT NULL)`);
    await queryRunner.query(`CREATE TABLE ArchivedInvoiceLine (
      InvoiceLineId integer PRIMARY KEY, InvoiceId integer NOT NULL REFERENCES ArchivedInvoice,
      TrackId integer NOT NULL, UnitPrice numeric NOT NULL, Quantity integer NOT NULL)`);
  }

  async down(queryRunner: QueryRunner): Promise<void> {
    await queryRunner.query("DROP TABLE ArchivedInvoiceLine");
    await queryRunner.query("DROP TABLE ArchivedInvoice");
  }
}
