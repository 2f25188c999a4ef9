import 'reflect-metadata';
import {
  type ArgumentsHost,
  Body,
  Catch,
  Controller,
  type ExceptionFilter,
  Get,
  Inject,
  Module,
  Param,
  Post,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Database, serialize, SluiceError } from 'sluice-orm';
import { errorResponse, expressSession } from 'sluice-orm/http';
import { expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { Project, TRACKER } from '../support/tracker-model.js';

const t = useDatabase(TRACKER);

test('the NestJS recipe gives singleton controllers a session for each request', async () => {
  @Catch(SluiceError)
  class SluiceErrors implements ExceptionFilter {
    catch(error: SluiceError, host: ArgumentsHost) {
      const { status, body } = errorResponse(error)!;
      host.switchToHttp().getResponse().status(status).json(body);
    }
  }

  @Controller('projects')
  class Projects {
    constructor(@Inject(Database) private db: Database) {}

    @Post()
    async create(@Body() { id, name }) {
      const project = this.db.repository(Project).create({ id, name });
      await this.db.currentSession().flush();
      return serialize(project);
    }

    @Get(':id')
    async get(@Param('id') id: string) {
      return serialize(await this.db.repository(Project).getOrThrow(id));
    }
  }

  @Module({ controllers: [Projects], providers: [{ provide: Database, useValue: t.db }] })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
  app.use(
    expressSession(t.db, { session: (request) => ({ tenant: request.headers['x-tenant'] as string }) }),
  );
  await app.useGlobalFilters(new SluiceErrors()).listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  const call = async (tenant, path, body?) =>
    fetch(`${await app.getUrl()}/projects${path}`, {
      headers: { 'x-tenant': tenant, 'content-type': 'application/json' },
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });

  const made = await Promise.all(
    ['a', 'b'].map(async (tenant, id) => (await call(tenant, '', { id, name: 'same' })).json()),
  );
  expect(made).toMatchObject([{ tenantId: 'a' }, { tenantId: 'b' }]);
  expect([
    (await call('a', '/0')).status,
    (await call('a', '/1')).status,
    (await call('a', '', { id: 2, name: 'same' })).status,
  ]).toEqual([200, 404, 409]);
});
