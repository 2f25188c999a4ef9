import { serializeEntitiesInJson } from './serialization/entity-json.js';
import { switchToStrict } from './util/strict.js';

declare global {
  interface SluiceSwitches {
    strict: true;
  }
}

switchToStrict();
serializeEntitiesInJson();
