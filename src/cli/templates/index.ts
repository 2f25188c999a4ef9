import { basic } from './basic.js';
import { express } from './express.js';
import { fastify } from './fastify.js';
import { hono } from './hono.js';

export const TEMPLATES = {
  basic,
  express,
  fastify,
  hono,
};
export const TEMPLATE_NAMES = Object.keys(TEMPLATES);
