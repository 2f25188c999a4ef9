import { basic } from './basic.js';
import { express } from './express.js';
import { fastify } from './fastify.js';
import { hono } from './hono.js';
import { nest } from './nest.js';
import { next } from './next.js';

export const TEMPLATES = {
  basic,
  express,
  fastify,
  hono,
  nest,
  next,
};
export const TEMPLATE_NAMES = Object.keys(TEMPLATES);
