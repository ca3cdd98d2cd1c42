import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryGeneratedColumn, type Relation } from "typeorm";
import { Versioned } from "typeorm-versioned";
import { Track } from "./catalogue";

abstract class Person {
  @Column("varchar", { name: "FirstName" }) firstName!: string;
  @Column("varchar", { name: "LastName" }) lastName!: string;
  @Column("varchar", { name: "Address", nullable: true }) address!: string | null;
  @Column("varchar", { name: "City", nullable: true }) city!: string | null;
  @Column("varchar", { name: "State", nullable: true }) state!: string | null;
  @Column("varchar", { name: "Country", nullable: true }) country!: string | null;
  @Column("varchar", { name: "PostalCode", nullable: true }) postalCode!: string | null;
  @Column("varchar", { name: "Phone", nullable: true }) phone!: string | null;
  @Column("varchar", { name: "Fax", nullable: true }) fax!: string | null;
}

@Entity("Employee")
@Versioned()
export class Employee extends Person {
  @PrimaryGeneratedColumn({ name: "EmployeeId" }) id!: number;
  @Column("varchar", { name: "Title", nullable: true }) title!: string | null;
  @Column("datetime", { name: "BirthDate", nullable: true }) birthDate!: Date | null;
  @Column("datetime", { name: "HireDate", nullable: true }) hireDate!: Date | null;
  @Column("varchar", { name: "Email", nullable: true }) email!: string | null;

  @ManyToOne(() => Employee)
  @JoinColumn({ name: "ReportsTo" })
  manager!: Relation<Employee> | null;
}

@Entity("Customer")
@Versioned()
export class Customer extends Person {
  @PrimaryGeneratedColumn({ name: "CustomerId" }) id!: number;
  @Column("varchar", { name: "Company", nullable: true }) company!: string | null;
  @Column("varchar", { name: "Email" }) email!: string;

  @ManyToOne(() => Employee)
  @JoinColumn({ name: "SupportRepId" })
  supportRep!: Relation<Employee> | null;
}

@Entity("Invoice")
@Versioned()
export class Invoice {
  @PrimaryGeneratedColumn({ name: "InvoiceId" }) id!: number;
  @Column("datetime", { name: "InvoiceDate" }) invoiceDate!: Date;
  @Column("varchar", { name: "BillingAddress", nullable: true }) billingAddress!: string | null;
  @Column("varchar", { name: "BillingCity", nullable: true }) billingCity!: string | null;
  @Column("varchar", { name: "BillingState", nullable: true }) billingState!: string | null;
  @Column("varchar", { name: "BillingCountry", nullable: true }) billingCountry!: string | null;
  @Column("varchar", { name: "BillingPostalCode", nullable: true }) billingPostalCode!: string | null;
  @Column("numeric", { name: "Total" }) total!: number;
  @OneToMany(() => InvoiceLine, (line) => line.invoice) lines!: InvoiceLine[];

  @ManyToOne(() => Customer, { nullable: false })
  @JoinColumn({ name: "CustomerId" })
  customer!: Relation<Customer>;
}

@Entity("InvoiceLine")
@Versioned({ indexed: ["invoice"] })
export class InvoiceLine {
  @PrimaryGeneratedColumn({ name: "InvoiceLineId" }) id!: number;
  @Column("numeric", { name: "UnitPrice" }) unitPrice!: number;
  @Column("integer", { name: "Quantity" }) quantity!: number;

  @ManyToOne(() => Invoice, (invoice) => invoice.lines, { nullable: false })
  @JoinColumn({ name: "InvoiceId" })
  invoice!: Relation<Invoice>;

  @ManyToOne(() => Track, { nullable: false })
  @JoinColumn({ name: "TrackId" })
  track!: Relation<Track>;
}
