export {
  type Aftermath,
  type Scenario,
  type ScenarioResult,
  scenario,
  type TestEvent,
  type TestMessage,
} from './scenario.ts';
