import type { Memory } from '../memory/memory.ts';
import { limitsOf } from '../model/app.ts';
import type { DeadLetterFilter } from '../model/dead-letter.ts';
import { StateroomError } from '../model/errors.ts';
import type { Address } from '../model/layout.ts';
import type { Message } from '../model/message.ts';
import type { EventResult } from '../model/outcome.ts';
import { Committer } from './committer.ts';
import type { CoreOptions } from './core-options.ts';
import type { CoreStatus } from './core-status.ts';
import { FollowUps } from './follow-ups/follow-ups.ts';
import { Holds } from './holds.ts';
import { Intake } from './intake.ts';
import type { Job } from './job.ts';
import type { Observer } from './observer.ts';
import { Handover } from './partitions/handover.ts';
import { Positions } from './positions.ts';
import { Publisher } from './publisher.ts';
import { type ReleaseAction, type ReleaseReport, releaseDeadLetters } from './release-dead-letters.ts';
import { Router } from './router.ts';
import { Runner } from './runner.ts';
import { Stage } from './stage.ts';
import type { SourcePosition } from './store.ts';
import { WorkingSet } from './working-set.ts';

/** The engine without its I/O: intake, then the runner, the stage, the committer and the publisher. */
export class Core {
  readonly memory: Memory;
  readonly followUps: FollowUps;
  readonly observers = new Set<Observer>();
  /** Set for one of several workers that share the partitions. */
  readonly handover: Handover | undefined;
  readonly workingSet: WorkingSet | undefined;
  /** Resolves when the engine has stopped: to the error that stopped it, or to undefined after `stop`. */
  readonly stopped: Promise<unknown>;
  readonly #options: CoreOptions;
  readonly #positions = new Positions();
  readonly #stage: Stage;
  readonly #intake: Intake;
  readonly #runner: Runner;
  readonly #publisher: Publisher;
  readonly #committer: Committer;
  readonly #markStopped: (error: unknown) => void;
  #release: Promise<unknown> = Promise.resolve();
  /** Why nothing new is accepted. */
  #refusal: unknown;
  #halted = false;
  /** Callers to reject if the engine stops before their work ends. */
  readonly #waiting = new Set<(error: unknown) => void>();
  #positionsAreDue = false;

  constructor(options: CoreOptions) {
    const { app, clock, memory, outage, store } = options;
    const { observers } = this;
    const limits = limitsOf(app);
    const router = new Router(app, memory.layout, options.newId);
    const stage = new Stage(memory, options.holds);
    const fail = (error: unknown): void => this.abort(error);
    const commitSoon = (): void => void (this.#halted || this.#committer.wake());
    const followUps: FollowUps = new FollowUps(options.followUps, {
      ...{ clock, limits, observers, outage, router, stage, fail },
      intake: () => intake,
      scheduler: () => runner.scheduler,
      betweenCommits: (task) => this.betweenCommits(task),
    });
    const runner = new Runner({
      ...options,
      followUps,
      router,
      stage,
      holds: new Holds(app, stage),
      handlerTimeoutMs: limits.handlerTimeoutMs,
      ordered: options.ordered === true || memory.layout.entangled,
      staged: commitSoon,
      isStopped: () => this.#halted,
    });
    const { budgetBytes } = options;
    const workingSet =
      budgetBytes === undefined
        ? undefined
        : new WorkingSet({
            memory,
            budgetBytes,
            fail,
            load: (addresses, install) =>
              this.betweenCommits(async () => install(await outage.outlast(() => store.load(addresses)))),
          });
    if (workingSet) observers.add(workingSet);
    this.workingSet = workingSet;
    const schedule = (job: Job): void => runner.scheduler.add(job);
    const intake = new Intake({
      clock,
      limits,
      observers,
      router,
      share: memory.share,
      fail,
      findSeen: (identities) => outage.outlast(() => store.findSeen(identities)),
      schedule: workingSet
        ? (job) => workingSet.claim(job.route.addresses, () => schedule(job), runner.scheduler.goesAhead(job))
        : schedule,
      skipped: (job) => {
        followUps.passed(job);
        this.#commitPositionsSoon();
      },
      isGated: followUps.gate !== undefined,
    });
    const publisher = new Publisher({
      followUps,
      memory,
      observers,
      runner,
      stage,
      finish: (job, ending) => {
        intake.finish(job, ending);
        workingSet?.release(job.route.addresses);
      },
    });
    const { maxGroupEvents } = limits;
    this.#committer = new Committer({
      ...options,
      positions: this.#positions,
      publisher,
      runner,
      stage,
      maxGroupEvents,
      fail,
    });
    ({ promise: this.stopped, resolve: this.#markStopped } = Promise.withResolvers());
    this.memory = memory;
    this.#options = options;
    this.#stage = stage;
    this.#intake = intake;
    this.#runner = runner;
    this.#publisher = publisher;
    this.followUps = followUps;
    this.#committer.watch();
    followUps.wake();
    // A process that died in the middle of a redrive left held letters with nothing ahead of them.
    const resumeRedrive = (): void => void (this.isRunning && this.release('redrive', { ids: [] }).catch(fail));
    if (options.holds.size > 0) resumeRedrive();
    this.handover =
      options.partitions &&
      new Handover(options.partitions, {
        ...{ followUps, intake, memory, observers, outage, resumeRedrive, router, stage, workingSet },
        positions: this.#positions,
        betweenCommits: (task) => this.betweenCommits(task),
        betweenReleases: (task) => this.#betweenReleases(task),
      });
  }

  get status(): CoreStatus {
    return {
      inFlight: this.#intake.count,
      staged: this.#stage.length,
      locks: this.#runner.scheduler.lockCount,
      heldAggregates: this.#stage.heldCount,
      databaseAvailable: !this.#options.outage.active,
      partitions: this.memory.share?.describe().partitions,
    };
  }

  /** Whether the bound on events in flight leaves room. A source that finds none awaits `room`. */
  get hasRoom(): boolean {
    return this.#refusal !== undefined || this.#intake.hasRoom;
  }

  room(): Promise<void> {
    return this.hasRoom ? Promise.resolve() : this.#intake.room();
  }

  /** False once `stop` was called, or the engine has stopped by itself. */
  get isRunning(): boolean {
    return this.#refusal === undefined;
  }

  /** Throws when memory can no longer be trusted to be current. */
  assertRunning(): void {
    if (this.#halted) throw this.#refusal;
  }

  /** Resolves once the outcome is durable. Rejects only when the engine stops first. */
  submit(message: Message): Promise<EventResult> {
    return this.#refusal ? Promise.reject(this.#refusal) : this.#intake.accept(message).result;
  }

  /** Like `submit`, for the next message of a partition whose position is stored with the state. */
  consume(message: Message): Promise<EventResult> {
    if (this.#refusal) return Promise.reject(this.#refusal);
    const { job, result } = this.#intake.accept(message);
    this.#positions.track(job);
    return result;
  }

  /** Stores this position once all that was consumed from its partition has ended. */
  skipTo(position: SourcePosition): void {
    // A message before this position may have been refused.
    if (this.#refusal) return;
    this.#positions.skipTo(position);
    this.#commitPositionsSoon();
  }

  /** Redrives or discards dead letters, and applies the held events that this frees. */
  release(action: ReleaseAction, filter: DeadLetterFilter): Promise<ReleaseReport> {
    return this.#betweenReleases(() => releaseDeadLetters({ ...this.#options, intake: this.#intake }, action, filter));
  }

  /** Reads aggregates from the tables again, and returns those that differed from memory. */
  reload(addresses: readonly Address[]): Promise<Address[]> {
    const { outage, store } = this.#options;
    return this.betweenCommits(async () => {
      const loaded = await outage.outlast(() => store.load(addresses));
      return this.#publisher.replace(
        loaded.filter((aggregate) => this.workingSet?.holds(aggregate) || this.memory.knows(aggregate)),
      );
    });
  }

  /** An event keeps the references that it started with, so none sees a part of the change. */
  reloadReferences(): Promise<void> {
    const { outage, store } = this.#options;
    return this.betweenCommits(async () => {
      this.memory.references = await outage.outlast(() => store.loadReferences());
      for (const observer of this.observers) observer.referencesReplaced?.(this.memory.references);
    });
  }

  /** Runs `task` while memory equals what this engine has committed. Commits wait for it. */
  betweenCommits<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#halted ? Promise.reject(this.#refusal) : this.#whileRunning(this.#committer.betweenCommits(task));
  }

  /** Resolves when nothing is in flight, and the positions are stored. */
  async drain(): Promise<void> {
    await this.#whileRunning(this.#release);
    await this.#intake.idle();
    // The first task may follow a commit that was under way. The second follows one that began after it.
    await this.betweenCommits(async () => {});
    await this.betweenCommits(async () => {});
  }

  /** Accepts no more, finishes what it has, and stops. */
  async stop(): Promise<void> {
    if (this.#halted) return;
    this.#refusal ??= new StateroomError('ENGINE_STOPPED', 'The engine was stopped. Start another to go on.');
    this.followUps.stop();
    await this.drain();
    this.#halt(undefined);
  }

  /** Stops at once. What is in flight is rejected with `error`, and is safe to submit again. */
  abort(error: unknown): void {
    if (this.#halted) return;
    this.#refusal = error;
    this.#halt(error);
  }

  #halt(error: unknown): void {
    this.#halted = true;
    this.#committer.cancelWatch();
    this.followUps.stop();
    for (const attempt of this.#runner.scheduler.running) this.#runner.scheduler.end(attempt);
    this.#options.outage.stop(this.#refusal);
    this.#intake.abort(this.#refusal);
    for (const reject of this.#waiting) reject(this.#refusal);
    this.#markStopped(error);
  }

  #betweenReleases<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#refusal) return Promise.reject(this.#refusal);
    const run = this.#release.then(task);
    this.#release = run.catch(() => {});
    return this.#whileRunning(run);
  }

  #whileRunning<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#halted) reject(this.#refusal);
      else this.#waiting.add(reject);
      work.then(resolve, reject).finally(() => this.#waiting.delete(reject));
    });
  }

  #commitPositionsSoon(): void {
    if (this.#positionsAreDue) return;
    this.#positionsAreDue = true;
    this.#options.clock.defer(() => {
      this.#positionsAreDue = false;
      if (!this.#halted) this.#committer.wake();
    });
  }
}
