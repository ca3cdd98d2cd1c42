/** An amount of one kind of work. It is counted and not timed, so the same input always gives the same diff. */
export class Allowance {
  constructor(private left: number) {}

  /** The most that one task may use: half of what is left, so that a huge field does not starve those after it. */
  get share(): number {
    return Math.floor(this.left / 2);
  }

  spend(amount: number): void {
    this.left = Math.max(0, this.left - amount);
  }

  /** Spends `amount` if it is within one task's share. */
  take(amount: number): boolean {
    if (amount > this.share) return false;
    this.spend(amount);
    return true;
  }
}

/** What one rendering of a diff may do, over all its fields, beyond the work that is linear in their size. */
export class WorkBudget {
  /** Comparisons made to align lines and array elements. */
  readonly lineSteps = new Allowance(600_000);
  /** Comparisons made to align words and characters. */
  readonly markSteps = new Allowance(300_000);
  /** Characters split into words. */
  readonly markedText = new Allowance(200_000);
  /** Characters of JSON array elements serialised to be aligned. Each level of nested arrays pays again. */
  readonly jsonText = new Allowance(6_000_000);
  /** Characters of the JSON paths reported, with a flat charge for each. */
  readonly jsonPaths = new Allowance(500_000);
}
