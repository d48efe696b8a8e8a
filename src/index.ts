export { type Aggregate, defineAggregate } from './model/aggregate.ts';
export { type App, defineApp } from './model/app.ts';
export { StateroomError } from './model/errors.ts';
export type { CloudEvent, DecodedEvent, HandlerEvent, Key } from './model/event.ts';
export type { HandlerContext } from './model/handler.ts';
export type { Message } from './model/message.ts';
export type { EventResult, Outcome } from './model/outcome.ts';
export type { Page, Versioned } from './model/view.ts';
export { type Engine, type EngineOptions, startEngine } from './runtime/start-engine.ts';
