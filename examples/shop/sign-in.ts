// Just enough authentication for the example. All that history needs of it is `request.user`.
import { randomBytes, randomUUID, scrypt, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";
import {
  Body,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Post,
  Res,
  UnauthorizedException,
} from "@nestjs/common";
import { InjectRepository } from "@nestjs/typeorm";
import type { Request, Response } from "express";
import { Repository } from "typeorm";
import { User } from "./entities";

export type SignedIn = Request & { user?: User };

export async function hashPassword(password: string, salt = randomBytes(16).toString("hex")): Promise<string> {
  const hash = (await promisify(scrypt)(password, salt, 32)) as Buffer;
  return `${salt}:${hash.toString("hex")}`;
}

@Injectable()
export class Sessions {
  private readonly userIds = new Map<string, number>();

  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  async open(email: string, password: string): Promise<string> {
    const user = await this.users.findOneBy({ email });
    const given = await hashPassword(password, user?.passwordHash.split(":")[0]);
    if (!user || !timingSafeEqual(Buffer.from(given), Buffer.from(user.passwordHash))) {
      throw new UnauthorizedException("Wrong email or password.");
    }
    const token = randomUUID();
    this.userIds.set(token, user.id);
    return token;
  }

  async userOf(request: Request): Promise<User | null> {
    const id = this.userIds.get(/(?:^|; )session=([^;]*)/.exec(request.headers.cookie ?? "")?.[1] ?? "");
    return id === undefined ? null : this.users.findOneBy({ id });
  }
}

@Injectable()
export class SignedInGuard implements CanActivate {
  constructor(private readonly sessions: Sessions) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<SignedIn>();
    const user = await this.sessions.userOf(request);
    if (!user) throw new UnauthorizedException("Sign in first.");
    request.user = user;
    return true;
  }
}

@Controller()
export class SignInController {
  constructor(private readonly sessions: Sessions) {}

  @Get()
  form(): string {
    return `<!doctype html><html lang="en"><title>Sign in</title>
      <form method="post" action="/sign-in">
        <label>Email <input name="email" value="ada@example.com"></label>
        <label>Password <input name="password" type="password"></label>
        <button>Sign in</button>
      </form></html>`;
  }

  @Post("sign-in")
  async signIn(@Body("email") email: unknown, @Body("password") password: unknown, @Res() response: Response) {
    if (typeof email !== "string" || typeof password !== "string") throw new UnauthorizedException();
    const token = await this.sessions.open(email, password);
    response.cookie("session", token, { httpOnly: true, sameSite: "strict" }).redirect(303, "/history");
  }
}
