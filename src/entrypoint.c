// R looks for R_init_svystage. Calling into Rust from here also keeps the linker from dropping the crate.

void R_init_svystage_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_svystage(void *dll) {
    register_extendr_panic_hook();
    R_init_svystage_extendr(dll);
}
