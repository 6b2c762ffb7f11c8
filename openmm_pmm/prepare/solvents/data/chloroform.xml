<ForceField>
  <Info>
    <Reference>Amber's general force field 1.81 with AM1-BCC charges, from AmberTools, whose authors have placed the parameters in the public domain. Wang et al., J. Comput. Chem. 25, 1157 (2004).</Reference>
  </Info>
  <AtomTypes>
    <Type name="chloroform-Cl1" element="Cl" mass="35.4532" class="chloroform-Cl1" />
    <Type name="chloroform-C2" element="C" mass="12.01078" class="chloroform-C2" />
    <Type name="chloroform-H5" element="H" mass="1.007947" class="chloroform-H5" />
  </AtomTypes>
  <Residues>
    <Residue name="CLF">
      <Atom name="Cl1" type="chloroform-Cl1" />
      <Atom name="C2" type="chloroform-C2" />
      <Atom name="Cl3" type="chloroform-Cl1" />
      <Atom name="Cl4" type="chloroform-Cl1" />
      <Atom name="H5" type="chloroform-H5" />
      <Bond atomName1="Cl1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="Cl3" />
      <Bond atomName1="C2" atomName2="Cl4" />
      <Bond atomName1="C2" atomName2="H5" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="chloroform-C2" type2="chloroform-H5" length="0.10949" k="278905.44" />
    <Bond type1="chloroform-C2" type2="chloroform-Cl1" length="0.18045" k="222839.84" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-H5" angle="1.87902228" k="333.8832" />
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-Cl1" angle="1.90816929" k="452.7088" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce />
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="chloroform-Cl1" charge="-0.1142" sigma="0.3470941407" epsilon="1.108759996" />
    <Atom type="chloroform-C2" charge="0.2237" sigma="0.3399669508" epsilon="0.4577295996" />
    <Atom type="chloroform-H5" charge="0.1189" sigma="0.2114993557" epsilon="0.06568880003" />
  </NonbondedForce>
</ForceField>
