// Works out how fast tuples come and go, from the counters that each space's primary keeps.

/** @typedef {{added: number, removed: number}} Flow */

/** After a longer gap between two readings, in seconds, their difference says nothing of the present. */
const LONGEST_GAP = 30;
const UNKNOWN = { added: NaN, removed: NaN };

export class FlowMeter {
  /**
   * A busy space is missing from a listing whenever it is empty at that instant, so its reading outlives one.
   * @type {Map<string, Flow & {time: number}>}
   */
  #readings = new Map();

  /**
   * Returns each space's flow per second since its last reading, or NaN if it had none.
   * @param {({name: string} & Flow)[]} spaces
   * @param {number} [time] In seconds.
   * @returns {Flow[]}
   */
  read(spaces, time = performance.now() / 1000) {
    for (const [name, reading] of this.#readings) if (time - reading.time > LONGEST_GAP) this.#readings.delete(name);
    return spaces.map(({ name, added, removed }) => {
      const before = this.#readings.get(name);
      this.#readings.set(name, { added, removed, time });
      if (!before) return UNKNOWN;
      // Counters start again from zero when the primary changes or the space falls idle.
      const start = before.added <= added && before.removed <= removed ? before : { added: 0, removed: 0 };
      const seconds = time - before.time;
      return { added: (added - start.added) / seconds, removed: (removed - start.removed) / seconds };
    });
  }
}
