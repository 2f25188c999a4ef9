// Joins a generated app: a second database, tenants from a guard, and a subclass that is injected by its type.
import {
  Body,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Module,
  Post,
  UseGuards,
} from '@nestjs/common';
import { Column, Entity, type Hidden, IntId, mixin, Repository, TenantScoped } from 'sluice-orm';
import { RepositoryFor, SluiceModule } from 'sluice-orm/nest';

interface SignedIn {
  headers: Record<string, string>;
  user: { team: string };
}

@Entity('member')
class Member extends mixin(IntId, TenantScoped.by('text')) {
  @Column('text', { unique: true }) name!: string;
  @Column('text', { hidden: true }) passwordHash!: Hidden<string>;
  @Column('bigint') points!: bigint;
}

@Injectable()
class Hasher {
  hash(text: string) {
    return `#${text}`;
  }
}

@RepositoryFor(Member, 'teams')
class Members extends Repository<Member> {
  constructor(private readonly hasher: Hasher) {
    super();
  }

  join(name: string) {
    return this.create({ name, passwordHash: this.hasher.hash(name), points: 2n ** 60n });
  }
}

@Injectable()
class SignIn implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest<SignedIn>();
    request.user = { team: request.headers['x-team'] };
    return true;
  }
}

@Controller('members')
@UseGuards(SignIn)
class MembersController {
  constructor(private readonly members: Members) {}

  @Get()
  list() {
    return this.members.find();
  }

  @Post()
  join(@Body('name') name: string) {
    return { member: this.members.join(name) };
  }
}

@Module({
  imports: [
    SluiceModule.forRootAsync({
      name: 'teams',
      useFactory: () => ({
        url: process.env.DATABASE_URL,
        entities: [Member],
        createDatabase: true,
        unflushed: 'flush',
        session: ({ user }: Partial<SignedIn>) => ({ tenant: user?.team }),
      }),
    }),
  ],
  controllers: [MembersController],
  providers: [Hasher, Members],
})
export class TeamsModule {}
