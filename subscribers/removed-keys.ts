import { SubjectExecutor } from "typeorm/persistence/SubjectExecutor";
import { removedKeys } from "../src/model/actor";

/** `remove()` clears the primary key of the objects that it is given. One of them may be the actor of later writes. */
export function rememberRemovedKeys(): void {
  const prototype = SubjectExecutor.prototype as any;
  const { executeRemoveOperations } = prototype;
  prototype.executeRemoveOperations = function (): Promise<void> {
    for (const { entity, identifier } of this.removeSubjects) {
      if (entity && identifier) removedKeys.set(entity, identifier);
    }
    return executeRemoveOperations.call(this);
  };
}
