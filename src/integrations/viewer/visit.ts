import type { DataSource } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import type { Model } from "../../model/model";
import { isDeletion } from "../../read/history/deleted";
import type { VersionRepository } from "../../version-repository";
import { childRelations } from "../presentation/children";
import type { Directory, ShownRecord } from "../presentation/directory";
import type { Narrator } from "../presentation/narrator";
import type { TimeZone } from "../../base/time-zone";
import type { Permissions } from "./permissions";
import type { Html } from "./html";
import { Refusal } from "./refusal";

/** What a page is made from. */
export interface Visit {
  dataSource: DataSource;
  versions: VersionRepository;
  directory: Directory;
  access: Permissions;
  /** Gives only the titles that the visitor may view. */
  narrator: Narrator;
  zone: TimeZone;
  asJson: boolean;
  /** The entities that the visitor may view. */
  models: Model[];
  query: URLSearchParams;
  pageSize: number;
  formToken(): string;
}

export interface HtmlPage {
  title: string;
  body: Html;
}

/** JSON exactly where the visit asks for it. */
export type Page = HtmlPage | { json: object };

export interface RequestedRecord extends ShownRecord {
  latest: EntityVersion;
  /** Softly or not. */
  isDeleted: boolean;
  /** Whether it is deleted, and the visitor may bring it back. */
  isRestorable: boolean;
}

/** A parameter of the address. An empty field of a form counts as absent. */
export function parameter({ query }: Visit, name: string): string | undefined {
  const value = query.get(name) || undefined;
  // PostgreSQL fails on a NUL in any text.
  if (value?.includes("\0")) throw new Refusal(400, `The address has a faulty "${name}".`);
  return value;
}

export function numberParameter(visit: Visit, name: string, fallback?: number): number {
  const text = parameter(visit, name) ?? String(fallback);
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new Refusal(400, `The address needs a whole number as "${name}".`);
}

export function requestedModel(visit: Visit): Model {
  const model = visit.models.find(({ entityType }) => entityType === parameter(visit, "entity"));
  if (!model) throw new Refusal(404, "There is no such entity, or you may not see it.");
  return model;
}

/** The paths of the relations to an entity's children that the visitor may view. */
export function visibleChildren({ directory, models }: Visit, parent: Model): string[] {
  return childRelations(directory.runtime.catalog, parent).flatMap(({ path, model }) =>
    models.includes(model) ? path : [],
  );
}

/** The record that the address names, with its latest version. A hidden one looks like one that does not exist. */
export async function requestedRecord(visit: Visit): Promise<RequestedRecord> {
  const [model, id] = [requestedModel(visit), parameter(visit, "id") ?? ""];
  const record = await findRequested(visit, model, id);
  const latest = (await visit.access.allows("view", record)) && (await visit.versions.get(record.ref, "latest"));
  if (latest) {
    const isDeleted = isDeletion(model, latest);
    const isRestorable = isDeleted && !record.earlier && (await visit.access.allows("revert", record));
    return { ...record, latest, isDeleted, isRestorable };
  }
  // Named as it was asked for: the stored spelling would show that it exists.
  const name = visit.directory.nameOf({ entityType: model.entityType, entityId: id });
  throw new Refusal(404, `${name} has no history, or you may not see it.`);
}

/** Of the records that have had a key, the one with the version that the address names, or else the last. */
async function findRequested(visit: Visit, model: Model, id: string): Promise<ShownRecord> {
  const name = ["of", "version", "from"].find((each) => /^[1-9]\d{0,8}$/.test(parameter(visit, each) ?? ""));
  try {
    return await visit.directory.find(model, id, name ? { version: numberParameter(visit, name) } : {});
  } catch (error) {
    if (!(error instanceof VersioningError && error.code === "VERSION_NOT_FOUND")) throw error;
    return visit.directory.find(model, id);
  }
}

export async function requestedVersion(visit: Visit, record: ShownRecord, name: string): Promise<EntityVersion> {
  const number = numberParameter(visit, name);
  const version = number > 0 && (await visit.versions.get(record.ref, number));
  if (!version) throw new Refusal(404, `${record.name} has no version ${number}.`);
  return version;
}
