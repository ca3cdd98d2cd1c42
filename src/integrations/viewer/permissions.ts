import { EntityVersion } from "../../../entities/entity-version";
import type { Table } from "../../model/table";
import type { Source } from "../../read/history/describing/mentioned-states";
import { tableOfType } from "../../read/history/describing/mentions";
import type { Directory, Subject } from "../presentation/directory";
import { exactKey } from "../presentation/key-text";
import type { ViewerAccess } from "./viewer-options";

type Action = ViewerAccess["action"];

/** What one visitor may do. Each question is put to `authorize` once in a request. */
export class Permissions {
  private readonly answers = new Map<string, boolean>();

  constructor(
    private readonly directory: Directory,
    private readonly authorize: (access: ViewerAccess) => boolean | Promise<boolean>,
    private readonly writable: boolean,
  ) {}

  /** History of an entity that is no longer versioned has no class to ask about, and is never shown. */
  async allows(action: Action, subject: Pick<Subject, "entityType"> & Partial<Subject>): Promise<boolean> {
    const model = this.directory.modelOf(subject);
    if (!model || (action !== "view" && !(this.writable && (await this.allows("view", subject))))) return false;
    return this.askInTurn(action, model.table, subject);
  }

  /** Those of the versions and rows whose titles may be shown. Their entities need not be versioned. */
  async titled(sources: readonly Source[]): Promise<Source[]> {
    await this.directory.noteEarlier(sources.filter((source) => source instanceof EntityVersion));
    const allowed: Source[] = [];
    for (const source of sources) {
      const table = tableOfType(this.directory.runtime.catalog, source.entityType);
      if (table && (await this.askInTurn("view", table, source))) allowed.push(source);
    }
    return allowed;
  }

  async visible<T extends Pick<EntityVersion, "entityType">>(subjects: readonly T[]): Promise<T[]> {
    const allowed: T[] = [];
    for (const subject of subjects) if (await this.allows("view", subject)) allowed.push(subject);
    return allowed;
  }

  private async askInTurn(action: Action, table: Table, subject: Partial<Subject>): Promise<boolean> {
    if (!(await this.ask(action, table))) return false;
    const { entityId } = subject;
    return entityId === undefined || this.ask(action, table, entityId, this.directory.isEarlier(subject));
  }

  private async ask(action: Action, table: Table, entityId?: string, earlier = false): Promise<boolean> {
    const { entityType, metadata } = table;
    const question = JSON.stringify([action, entityType, entityId, earlier]);
    let answer = this.answers.get(question);
    if (answer === undefined) {
      const key = entityId === undefined ? undefined : keyOf(table, entityId);
      const access = { action, entity: metadata.target, entityType, entityId, key };
      answer = earlier ? await this.askAboutEarlier(access) : (await this.authorize(access)) === true;
      this.answers.set(question, answer);
    }
    return answer;
  }

  /** A rule that reads the key but not `earlier` has answered for the record that has the key now, so its yes is void. */
  private async askAboutEarlier(access: ViewerAccess): Promise<boolean> {
    const read = new Set<string | symbol>();
    // Not enumerable, so that copying or logging the question does not count as reading it.
    const question = new Proxy(Object.defineProperty(access, "earlier", { value: true }), {
      get(target, name): unknown {
        read.add(name);
        return Reflect.get(target, name);
      },
    });
    const answer = await this.authorize(question);
    return answer === true && (read.has("earlier") || !(read.has("key") || read.has("entityId")));
  }
}

function keyOf(table: Table, entityId: string): unknown {
  const key = exactKey(table, entityId);
  return table.recordKey.length === 1 ? table.recordKey[0].metadata.getEntityValue(key) : key;
}
