import { switchToStrict } from './util/strict.js';

declare global {
  interface SluiceSwitches {
    strict: true;
  }
}

switchToStrict();
